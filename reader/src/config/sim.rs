//! `[sim]` and `[[sim.tags]]`

use serde::{Deserialize, Serialize};

use super::check::{Problem, within};
use super::{Config, Tag};

/// Where the paper puts its tags, and so where simulated tags without a distance stand.
const PAPER_DISTANCES_M: [f64; 6] = [4.0, 6.0, 8.0, 6.0, 5.0, 10.0];
const MAX_SIM_TAGS: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Profile {
    #[default]
    Ideal,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sim {
    pub profile: Profile,
    /// In one block-link symbol, after the matched filter.
    pub noise_dbm: f64,
    pub coherence_blocks: u64,
    pub latency_us: f64,
    /// Who is really there. Left out, the `[[tags]]` are.
    pub tags: Option<Vec<Tag>>,
}

impl Default for Sim {
    fn default() -> Self {
        Self {
            profile: Profile::Ideal,
            noise_dbm: -100.0,
            coherence_blocks: 200,
            latency_us: 2000.0,
            tags: None,
        }
    }
}

impl Config {
    /// Where the simulator puts the listed tag at this place: its forward and backward distance.
    /// Only the simulator and the offline commands may ask.
    pub fn simulated_distances_m(&self, tag: usize) -> (f64, f64) {
        let listed = &self.tags[tag];
        let simulated = self.sim.tags.iter().flatten().find(|other| other.id == listed.id);
        let paper = PAPER_DISTANCES_M[tag % PAPER_DISTANCES_M.len()];
        let given = simulated.and_then(Tag::distances_m).or(listed.distances_m());
        given.unwrap_or((paper, listed.rx_distance_m.unwrap_or(paper)))
    }

    pub(super) fn check_sim(&self) -> Result<(), Problem> {
        within("sim.noise_dbm", self.sim.noise_dbm, -200.0..=30.0)?;
        within("sim.coherence_blocks", self.sim.coherence_blocks, 1..=1 << 40)?;
        within("sim.latency_us", self.sim.latency_us, 0.0..=100e3)?;
        let tags = self.sim.tags.as_deref().unwrap_or_default();
        within("sim.tags", tags.len(), 0..=MAX_SIM_TAGS)?;
        tags.iter().enumerate().try_for_each(|(index, tag)| tag.check(&format!("sim.tags.{index}")))
    }
}
