//! `[[tags]]`

use scatterbeam_core::params::{Problem, Protocol, TagParams, normalise_epc, within};
use scatterbeam_dsp::gen2::words_from_hex;
use scatterbeam_hal::sim::Fading;
use serde::{Deserialize, Serialize};

use super::Config;

const MAX_BANK_WORDS: usize = 4096;
/// How far from the arrays a tag may be placed. Any nearer, and rays do not describe the field.
const RANGE_M: std::ops::RangeInclusive<f64> = 0.1..=1e5;
/// A vehicle at a toll gate.
pub(super) const MAX_SPEED_MPS: f64 = 50.0;

fn length(vector: [f64; 3]) -> f64 {
    vector.iter().map(|part| part * part).sum::<f64>().sqrt()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tag {
    // These are described by `TagParams`.
    pub id: String,
    pub slot: Option<usize>,
    pub distance_m: Option<f64>,
    pub rx_distance_m: Option<f64>,
    pub reflection: f64,
    pub efficiency: f64,
    pub consumption_w: f64,
    pub priority: f64,
    /// For a simulated tag: when it comes into the room, and when it leaves.
    pub arrives_s: Option<f64>,
    pub leaves_s: Option<f64>,
    /// For a simulated tag in `room`: where it is as it arrives, how it moves, and after how far it
    /// turns back.
    pub position_m: Option<[f64; 3]>,
    pub velocity_mps: Option<[f64; 3]>,
    pub travel_m: Option<f64>,
    /// For a simulated Gen2 tag: what its TID and user banks hold, in hexadecimal.
    pub tid: Option<String>,
    pub user: Option<String>,
}

impl Default for Tag {
    fn default() -> Self {
        let TagParams {
            id,
            slot,
            distance_m,
            rx_distance_m,
            reflection,
            efficiency,
            consumption_w,
            priority,
            ..
        } = TagParams::new("");
        Self {
            id,
            slot,
            distance_m,
            rx_distance_m,
            reflection,
            efficiency,
            consumption_w,
            priority,
            arrives_s: None,
            leaves_s: None,
            position_m: None,
            velocity_mps: None,
            travel_m: None,
            tid: None,
            user: None,
        }
    }
}

impl Tag {
    /// The keys that the reader may know.
    pub fn params(&self) -> TagParams {
        let mut params = TagParams::new(&self.id);
        params.slot = self.slot;
        params.distance_m = self.distance_m;
        params.rx_distance_m = self.rx_distance_m;
        params.reflection = self.reflection;
        params.efficiency = self.efficiency;
        params.consumption_w = self.consumption_w;
        params.priority = self.priority;
        params
    }

    /// How far its position, if it has one, is from the arrays.
    pub(super) fn range_m(&self) -> Option<f64> {
        self.position_m.map(length)
    }

    /// The first of the keys that place it in the room, if it has any.
    fn placing_key(&self) -> Option<&'static str> {
        let keys = [
            self.position_m.map(|_| "position_m"),
            self.velocity_mps.map(|_| "velocity_mps"),
            self.travel_m.map(|_| "travel_m"),
        ];
        keys.into_iter().flatten().next()
    }

    /// Checks the place and the motion of the simulated tag that stands under `key`.
    pub(super) fn check_place(&self, key: &str, fading: Fading) -> Result<(), Problem> {
        let refuse =
            |name: &str, message: &str| Err(Problem::new(format!("{key}.{name}"), message));
        if let Some(name) = self.placing_key().filter(|_| fading != Fading::Geometric) {
            return refuse(
                name,
                "only geometric channels follow a tag's place; set sim.profile = \"room\" and leave \
                 out sim.impairments.fading, or give distance_m instead",
            );
        }
        if let Some(range_m) = self.range_m().filter(|range_m| !RANGE_M.contains(range_m)) {
            let message = format!(
                "this is {range_m} m from the arrays, which stand at [0, 0, 0]; put the tag {} to {} m \
                 from them",
                RANGE_M.start(),
                RANGE_M.end()
            );
            return refuse("position_m", &message);
        }
        let speed_mps = self.velocity_mps.map_or(0.0, length);
        if !(0.0..=MAX_SPEED_MPS).contains(&speed_mps) {
            let message =
                format!("this is {speed_mps} m/s; keep it to {MAX_SPEED_MPS} m/s or less");
            return refuse("velocity_mps", &message);
        }
        if self.travel_m.is_some() && self.velocity_mps.is_none() {
            return refuse("travel_m", "a tag at rest travels nowhere; give velocity_mps too");
        }
        within(&format!("{key}.travel_m"), self.travel_m, 0.01..=1e5)
    }

    /// Checks the memory of the simulated tag that stands under `key`, such as `sim.tags.0`.
    pub(super) fn check_banks(&self, key: &str) -> Result<(), Problem> {
        for (name, bank) in [("tid", &self.tid), ("user", &self.user)] {
            let fits =
                |text| words_from_hex(text).is_some_and(|words| words.len() <= MAX_BANK_WORDS);
            if !bank.as_deref().is_none_or(fits) {
                let message = format!(
                    "a bank holds up to {MAX_BANK_WORDS} words, each of four hexadecimal digits"
                );
                return Err(Problem::new(format!("{key}.{name}"), message));
            }
        }
        Ok(())
    }
}

impl Config {
    /// Rewrites each Gen2 tag's id as the reader reports it.
    pub(super) fn normalise_epcs(&mut self) -> Result<(), Problem> {
        if self.link.protocol != Protocol::Gen2 {
            return Ok(());
        }
        let simulated = self.sim.tags.as_deref_mut().unwrap_or_default();
        for (list, tags) in [("tags", &mut self.tags[..]), ("sim.tags", simulated)] {
            for (index, tag) in tags.iter_mut().enumerate() {
                tag.id = normalise_epc(&format!("{list}.{index}.id"), &tag.id)?;
            }
        }
        Ok(())
    }

    pub(super) fn check_tags(&self) -> Result<(), Problem> {
        for (index, tag) in self.tags.iter().enumerate() {
            if tag.arrives_s.or(tag.leaves_s).is_some() {
                let message = "the reader cannot know when a tag comes or goes; put arrives_s and leaves_s under [[sim.tags]]";
                return Err(Problem::new(format!("tags.{index}"), message));
            }
            if let Some(name) = tag.placing_key() {
                let message = format!(
                    "the reader cannot know a tag's place or motion; put {name} under [[sim.tags]]"
                );
                return Err(Problem::new(format!("tags.{index}.{name}"), message));
            }
            if tag.tid.is_some() || tag.user.is_some() {
                let message = "the reader reads a tag's memory for itself; put tid and user under [[sim.tags]]";
                return Err(Problem::new(format!("tags.{index}"), message));
            }
        }
        Ok(())
    }
}
