//! `[sim]`, `[[sim.tags]]` and `[[sim.faults]]`

use scatterbeam_core::params::{MAX_LISTED, Problem, within};
use scatterbeam_hal::faults;
use scatterbeam_hal::sim::{Impairments, SampleClock};
use scatterbeam_hal::soapy::carrier_cycles;
use serde::{Deserialize, Serialize};

use super::radio::Radio;
use super::{Config, Protocol, Tag};

/// Where the paper puts its tags, and so where simulated tags without a distance stand.
pub const PAPER_DISTANCES_M: [f64; 6] = [4.0, 6.0, 8.0, 6.0, 5.0, 10.0];
/// Where simulated Gen2 tags do: near enough for most beams to wake them.
const GEN2_DISTANCES_M: [f64; 5] = [2.0, 3.0, 2.5, 1.5, 3.5];
/// Where tags of either kind do in `room`.
pub(super) const ROOM_DISTANCES_M: [f64; 6] = [1.5, 3.0, 2.0, 2.5, 1.75, 2.75];
const MAX_TIME_S: f64 = 1e7;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Profile {
    #[default]
    Ideal,
    Realistic,
    Room,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sim {
    pub profile: Profile,
    /// In one block-link symbol, after the matched filter.
    pub noise_dbm: f64,
    pub coherence_blocks: u64,
    pub latency_us: f64,
    /// As typed; [`Sim::impairments`] gives their meaning.
    #[serde(skip_serializing_if = "toml::Table::is_empty")]
    pub impairments: toml::Table,
    /// Who is really there. Left out, the `[[tags]]` are.
    pub tags: Option<Vec<Tag>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<Fault>,
}

impl Default for Sim {
    fn default() -> Self {
        Self {
            profile: Profile::Ideal,
            noise_dbm: -100.0,
            coherence_blocks: 200,
            latency_us: 2000.0,
            impairments: toml::Table::new(),
            tags: None,
            faults: Vec::new(),
        }
    }
}

/// A failure to inject, timed by the radio's clock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fault {
    pub kind: faults::Kind,
    pub at_s: f64,
    pub lasts_s: f64,
}

impl Config {
    /// Where the simulator puts the listed tag at this index: its forward and backward distance.
    /// Only the simulator and the offline commands may ask.
    pub fn simulated_distances_m(&self, tag: usize) -> (f64, f64) {
        let tags = self.simulated_tags();
        let found = tags.iter().find(|other| other.id == self.tags[tag].id);
        self.distances_m(found.unwrap_or(&self.tags[tag]), tag)
    }

    /// The tags in the simulated room. Each has a slot and both distances: its own, or those of the
    /// listed tag with its id, or else those of its position in the list.
    pub fn simulated_tags(&self) -> Vec<Tag> {
        let complete = |(index, tag): (usize, &Tag)| {
            let listed_index = self.tags.iter().position(|listed| listed.id == tag.id);
            let placed = listed_index
                .filter(|_| tag.distance_m.is_none() && tag.position_m.is_none())
                .map_or(tag, |index| &self.tags[index]);
            let (forward_m, backward_m) = self.distances_m(placed, index);
            Tag {
                slot: tag
                    .slot
                    .or(listed_index.map(|index| self.tags[index].slot.unwrap_or(index)))
                    .or(Some(index)),
                distance_m: Some(forward_m),
                rx_distance_m: tag.rx_distance_m.or(Some(backward_m)),
                ..tag.clone()
            }
        };
        self.sim.tags.as_ref().unwrap_or(&self.tags).iter().enumerate().map(complete).collect()
    }

    pub(super) fn check_sim(&self) -> Result<(), Problem> {
        within("sim.noise_dbm", self.sim.noise_dbm, -200.0..=30.0)?;
        within("sim.coherence_blocks", self.sim.coherence_blocks, 1..=1 << 40)?;
        within("sim.latency_us", self.sim.latency_us, 0.0..=100e3)?;
        let model = self.sim.impairments()?;
        check_clock_drift(&model, self.radio.frequency_hz)?;
        let Radio { carrier_offset_hz, sample_rate_hz, .. } = self.radio;
        check_filter(&model, carrier_cycles(carrier_offset_hz, sample_rate_hz))?;
        for (index, fault) in self.sim.faults.iter().enumerate() {
            within(&format!("sim.faults.{index}.at_s"), fault.at_s, 0.0..=MAX_TIME_S)?;
            within(&format!("sim.faults.{index}.lasts_s"), fault.lasts_s, 0.0..=MAX_TIME_S)?;
        }
        let tags = self.sim.tags.as_deref().unwrap_or_default();
        within("sim.tags", tags.len(), 0..=MAX_LISTED)?;
        let params: Vec<_> = tags.iter().map(Tag::params).collect();
        for (index, tag) in tags.iter().enumerate() {
            let key = format!("sim.tags.{index}");
            params[index].check(&key, &params[..index])?;
            tag.check_banks(&key)?;
            tag.check_place(&key, model.fading)?;
            within(&format!("{key}.arrives_s"), tag.arrives_s, 0.0..=MAX_TIME_S)?;
            within(
                &format!("{key}.leaves_s"),
                tag.leaves_s,
                tag.arrives_s.unwrap_or(0.0)..=MAX_TIME_S,
            )?;
        }
        Ok(())
    }

    fn distances_m(&self, tag: &Tag, listed_index: usize) -> (f64, f64) {
        if let Some(range_m) = tag.range_m() {
            return (range_m, range_m);
        }
        let usual_m: &[f64] = match self.link.protocol {
            _ if self.sim.profile == Profile::Room => &ROOM_DISTANCES_M,
            Protocol::Gen2 => &GEN2_DISTANCES_M,
            _ => &PAPER_DISTANCES_M,
        };
        let forward_m = tag.distance_m.unwrap_or(usual_m[listed_index % usual_m.len()]);
        (forward_m, tag.rx_distance_m.unwrap_or(forward_m))
    }
}

/// Refuses a frequency offset that would take the sample clock further off than can be simulated.
fn check_clock_drift(model: &Impairments, frequency_hz: f64) -> Result<(), Problem> {
    let most_hz = SampleClock::MAX_ERROR * frequency_hz;
    if model.sample_clock_drifts && model.frequency_offset_hz.abs() > most_hz {
        let message = format!(
            "the sample clocks can differ by {:.0} ppm, which is {most_hz:.0} Hz at this carrier; \
             lower it, or set sim.impairments.sample_clock_drifts = false",
            1e6 * SampleClock::MAX_ERROR
        );
        return Err(Problem::new("sim.impairments.frequency_offset_hz", message));
    }
    Ok(())
}

/// Refuses a converters' filter that would stop the carrier, which lies this many cycles per sample
/// from the filter's centre.
fn check_filter(model: &Impairments, carrier_cycles: f64) -> Result<(), Problem> {
    let least = carrier_cycles.abs();
    if model.filter_cutoff > 0.0 && model.filter_cutoff <= least {
        let message = format!(
            "this filter would stop the carrier, which is {least:.3} of the sample rate from the \
             oscillator; raise the cut-off, bring radio.carrier_offset_hz nearer to 0, or use 0 \
             for no filter"
        );
        return Err(Problem::new("sim.impairments.filter_cutoff", message));
    }
    Ok(())
}
