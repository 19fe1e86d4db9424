//! `[[tags]]`

use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::gen2::words_from_hex;
use scatterbeam_dsp::rectifier::{Harvester, Rectifier};
use serde::{Deserialize, Serialize};

use super::check::{Problem, within};
use super::{Config, Protocol};
use crate::link::gen2::Id;

const MAX_ID_BYTES: usize = 160;
/// The most tags in a simulated room, or in the list of a Gen2 link.
pub(super) const MAX_LISTED: usize = 256;
const MAX_BANK_WORDS: usize = 4096;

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
    /// For a simulated Gen2 tag: what its TID and user banks hold, in hexadecimal.
    pub tid: Option<String>,
    pub user: Option<String>,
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
            tid: None,
            user: None,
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

    /// Rewrites each Gen2 tag's id as the reader reports it.
    pub(super) fn spell_epcs(&mut self) -> Result<(), Problem> {
        if self.link.protocol != Protocol::Gen2 {
            return Ok(());
        }
        let simulated = self.sim.tags.as_deref_mut().unwrap_or_default();
        for (list, tags) in [("tags", &mut self.tags[..]), ("sim.tags", simulated)] {
            for (index, tag) in tags.iter_mut().enumerate() {
                let id = Id::parse(&tag.id).ok_or_else(|| {
                    let message = format!(
                        "{:?} is not an EPC; a Gen2 tag's id is 1 to 31 words of four hexadecimal digits, \
                         as in \"3008 33B2 DDD9 0140 0000 0000\"",
                        tag.id
                    );
                    Problem::new(format!("{list}.{index}.id"), message)
                })?;
                tag.id = id.to_string();
            }
        }
        Ok(())
    }

    pub(super) fn check_tags(&self) -> Result<(), Problem> {
        let (least, most) = match self.link.protocol {
            Protocol::Block => (1, MAX_TAGS),
            Protocol::Gen2 => (usize::from(!self.gen2.discover), MAX_LISTED),
        };
        if !(least..=most).contains(&self.tags.len()) {
            let message = format!("{} tags are listed; list {least} to {most}", self.tags.len());
            return Err(Problem::new("tags", message));
        }
        for (index, tag) in self.tags.iter().enumerate() {
            tag.check(&format!("tags.{index}"), &self.tags[..index])?;
            if tag.arrives_s.or(tag.leaves_s).is_some() {
                let message = "the reader cannot know when a tag comes or goes; put arrives_s and leaves_s under [[sim.tags]]";
                return Err(Problem::new(format!("tags.{index}"), message));
            }
            if tag.tid.is_some() || tag.user.is_some() {
                let message = "the reader reads a tag's memory for itself; put tid and user under [[sim.tags]]";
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
