//! `[[tags]]`

use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::rectifier::{Harvester, Rectifier};

use super::check::{Problem, within};
use super::{Params, Protocol};
use crate::epc::EpcId;

const MAX_ID_BYTES: usize = 160;
/// The most tags in the list of a Gen2 link.
#[doc(hidden)]
pub const MAX_LISTED: usize = 256;

/// A tag that the reader is told of.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TagParams {
    /// Its name on the block link, or its EPC in hexadecimal on the Gen2 link.
    pub id: String,
    /// Its turn among the pilots. Left out, its place in the list.
    pub slot: Option<usize>,
    /// From the transmit array. To a running reader it is only a prior.
    pub distance_m: Option<f64>,
    /// To the receive array. Left out, `distance_m`.
    pub rx_distance_m: Option<f64>,
    /// δ: the share of the incident power that it reflects.
    pub reflection: f64,
    /// η: the share of the rest that its rectifier delivers.
    pub efficiency: f64,
    /// ρ: the power that it needs.
    pub consumption_w: f64,
    /// The adaptive beam aims to give each tag an SINR in proportion to this.
    pub priority: f64,
}

impl TagParams {
    /// A tag with the paper's power budget, at an unknown distance.
    pub fn new(id: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            slot: None,
            distance_m: None,
            rx_distance_m: None,
            reflection: 0.25,
            efficiency: 0.65,
            consumption_w: 8.9e-6,
            priority: 1.0,
        }
    }
}

#[doc(hidden)]
impl TagParams {
    pub fn harvester(&self, rectifier: Rectifier) -> Harvester {
        Harvester { rectifier, reflection: self.reflection, efficiency: self.efficiency }
    }

    /// The distances of the forward and the backward hop, if they were given.
    pub fn distances_m(&self) -> Option<(f64, f64)> {
        self.distance_m.map(|forward| (forward, self.rx_distance_m.unwrap_or(forward)))
    }

    /// Checks the tag that stands under `key`, such as `tags.0`, after the `earlier` ones.
    pub fn check(&self, key: &str, earlier: &[Self]) -> Result<(), Problem> {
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

/// The EPC in `text` as the reader reports it. `key` is where the text stands.
#[doc(hidden)]
pub fn normalise_epc(key: &str, text: &str) -> Result<String, Problem> {
    EpcId::parse(text).map(|id| id.to_string()).ok_or_else(|| {
        let message = format!(
            "{text:?} is not an EPC; a Gen2 tag's id is 1 to 31 words of four hexadecimal digits, \
             as in \"3008 33B2 DDD9 0140 0000 0000\""
        );
        Problem::new(key, message)
    })
}

#[doc(hidden)]
impl Params {
    /// The turn of the tag at this place in the list.
    pub fn slot(&self, tag: usize) -> usize {
        self.tags[tag].slot.unwrap_or(tag)
    }

    /// The number of tag slots in a block, unused ones included.
    pub fn slots(&self) -> usize {
        (0..self.tags.len()).map(|tag| self.slot(tag) + 1).max().unwrap_or(1)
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
