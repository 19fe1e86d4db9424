//! `[[tags]]`

use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::rectifier::{Harvester, Rectifier};
use serde::{Deserialize, Serialize};

use super::check::{Problem, within};
use super::{Config, Protocol};

const MAX_ID_BYTES: usize = 160;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tag {
    pub id: String,
    /// Its turn among the pilots. Left out, its place in the list.
    pub slot: Option<usize>,
    /// From the transmit array. To a running reader it is only a prior.
    pub distance_m: Option<f64>,
    /// To the receive array. Left out, `distance_m`.
    pub rx_distance_m: Option<f64>,
    /// δ.
    pub reflection: f64,
    /// η.
    pub efficiency: f64,
    /// ρ.
    pub consumption_w: f64,
    /// The adaptive beam aims to give each tag an SINR in proportion to this.
    pub priority: f64,
    /// For a simulated tag: when it comes into the room, and when it leaves.
    pub arrives_s: Option<f64>,
    pub leaves_s: Option<f64>,
}

impl Default for Tag {
    fn default() -> Self {
        Self {
            id: String::new(),
            slot: None,
            distance_m: None,
            rx_distance_m: None,
            reflection: 0.25,
            efficiency: 0.65,
            consumption_w: 8.9e-6,
            priority: 1.0,
            arrives_s: None,
            leaves_s: None,
        }
    }
}

impl Tag {
    pub fn harvester(&self, rectifier: Rectifier) -> Harvester {
        Harvester { rectifier, reflection: self.reflection, efficiency: self.efficiency }
    }

    /// The distances of the forward and the backward hop, if they were given.
    pub fn distances_m(&self) -> Option<(f64, f64)> {
        self.distance_m.map(|forward| (forward, self.rx_distance_m.unwrap_or(forward)))
    }

    /// Checks the tag that stands under `key`, such as `tags.0`, after the `earlier` ones.
    pub(super) fn check(&self, key: &str, earlier: &[Tag]) -> Result<(), Problem> {
        if earlier.iter().any(|other| other.id == self.id) {
            let message = format!("{:?} is listed twice; give each tag its own id", self.id);
            return Err(Problem::new(format!("{key}.id"), message));
        }
        if !(1..=MAX_ID_BYTES).contains(&self.id.len()) {
            return Err(Problem::new(
                format!("{key}.id"),
                format!("an id has 1 to {MAX_ID_BYTES} bytes"),
            ));
        }
        within(&format!("{key}.slot"), self.slot, 0..=MAX_TAGS - 1)?;
        within(&format!("{key}.distance_m"), self.distance_m, 0.01..=1e5)?;
        within(&format!("{key}.rx_distance_m"), self.rx_distance_m, 0.01..=1e5)?;
        within(&format!("{key}.reflection"), self.reflection, 1e-6..=1.0)?;
        within(&format!("{key}.efficiency"), self.efficiency, 1e-6..=1.0)?;
        within(&format!("{key}.consumption_w"), self.consumption_w, 0.0..=1.0)?;
        within(&format!("{key}.priority"), self.priority, 1e-3..=1e3)
    }
}

impl Config {
    /// The turn of the tag at this place in the list.
    pub fn slot(&self, tag: usize) -> usize {
        self.tags[tag].slot.unwrap_or(tag)
    }

    /// The number of tag slots in a block, unused ones included.
    pub fn slots(&self) -> usize {
        (0..self.tags.len()).map(|tag| self.slot(tag) + 1).max().unwrap_or(1)
    }

    pub(super) fn check_tags(&self) -> Result<(), Problem> {
        let least = usize::from(self.link.protocol == Protocol::Block);
        if !(least..=MAX_TAGS).contains(&self.tags.len()) {
            let message =
                format!("{} tags are listed; list {least} to {MAX_TAGS}", self.tags.len());
            return Err(Problem::new("tags", message));
        }
        for (index, tag) in self.tags.iter().enumerate() {
            tag.check(&format!("tags.{index}"), &self.tags[..index])?;
            if tag.arrives_s.or(tag.leaves_s).is_some() {
                let message = "the reader cannot know when a tag comes or goes; put arrives_s and leaves_s under [[sim.tags]]";
                return Err(Problem::new(format!("tags.{index}"), message));
            }
            if let Some(earlier) =
                (0..index).find(|&earlier| self.slot(earlier) == self.slot(index))
            {
                let message = format!(
                    "slot {} belongs to {:?}; give each tag its own",
                    self.slot(index),
                    self.tags[earlier].id
                );
                return Err(Problem::new(format!("tags.{index}.slot"), message));
            }
        }
        Ok(())
    }
}
