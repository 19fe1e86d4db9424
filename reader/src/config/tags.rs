//! `[[tags]]`

use scatterbeam_core::params::{Problem, Protocol, TagParams, normalise_epc};
use scatterbeam_dsp::gen2::words_from_hex;
use serde::{Deserialize, Serialize};

use super::Config;

const MAX_BANK_WORDS: usize = 4096;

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
            if tag.tid.is_some() || tag.user.is_some() {
                let message = "the reader reads a tag's memory for itself; put tid and user under [[sim.tags]]";
                return Err(Problem::new(format!("tags.{index}"), message));
            }
        }
        Ok(())
    }
}
