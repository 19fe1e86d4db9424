//! Who gets a beam slot when there are more tags than slots.
//!
//! The operator's choice comes first: the first 16 listed tags, and any tag with a manual weight, are
//! *reserved* a slot. The other slots go to whoever is heard, and from there to the tags that get the
//! least power for their need.

use scatterbeam_dsp::MAX_TAGS;

use super::entry::{BeamSlot, TagIndex};

/// A tag needs the beam if random beams bring it less than this many times its need on average. Their
/// power is exponentially distributed, so they then starve it a tenth of the time or more.
const NEEDY_MARGIN: f64 = 10.0;
/// It takes the slot of a tag with at least this many times its margin. That is 6 dB in the round
/// trip from which margins are estimated, and so beyond what fading makes of two equal tags.
const HYSTERESIS: f64 = 2.0;

pub struct BeamSlots {
    holders: Vec<Option<TagIndex>>,
    /// With a list, the beam is for this many rows only.
    listed: usize,
    weighted: [bool; MAX_TAGS],
    is_manual: bool,
}

impl BeamSlots {
    pub fn new(slots: usize, listed: usize) -> Self {
        Self { holders: vec![None; slots], listed, weighted: [false; MAX_TAGS], is_manual: false }
    }

    pub fn holders(&self) -> &[Option<TagIndex>] {
        &self.holders
    }

    /// The rows that have one of these weights are reserved a slot while the mode is manual.
    pub fn set_weights(&mut self, weights: &[f64], is_manual: bool) {
        self.is_manual = is_manual;
        self.weighted =
            std::array::from_fn(|row| weights.get(row).is_some_and(|&weight| weight > 0.0));
    }

    /// The slot that a tag without one should have now. `margin` gives the mean power that random
    /// beams bring a tag over its need, if that is known.
    ///
    /// A tag gets the slot with the number of its row if that is free, so on the block link the two
    /// are always the same.
    pub fn choose(
        &self,
        tag: TagIndex,
        margin: impl Fn(TagIndex) -> Option<f64>,
    ) -> Option<BeamSlot> {
        if self.listed > 0 && tag >= self.listed {
            return None;
        }
        let is_free = |&slot: &BeamSlot| self.holders.get(slot) == Some(&None);
        if let Some(slot) = std::iter::once(tag).chain(0..self.holders.len()).find(is_free) {
            return Some(slot);
        }
        let min_margin = if self.is_reserved(tag) {
            0.0
        } else {
            HYSTERESIS * margin(tag).filter(|&margin| margin < NEEDY_MARGIN)?
        };
        let unreserved = self.holders.iter().enumerate().filter_map(|(slot, holder)| {
            let holder = holder.filter(|&holder| !self.is_reserved(holder))?;
            Some((slot, margin(holder).unwrap_or(0.0)))
        });
        let (slot, most) = unreserved.max_by(|a, b| a.1.total_cmp(&b.1))?;
        (most >= min_margin).then_some(slot)
    }

    /// Returns who held the slot.
    pub fn give(&mut self, slot: BeamSlot, tag: Option<TagIndex>) -> Option<TagIndex> {
        std::mem::replace(&mut self.holders[slot], tag)
    }

    /// Whether a tag has a manual weight, which is kept in every mode.
    pub fn is_weighted(&self, tag: TagIndex) -> bool {
        self.weighted.get(tag) == Some(&true)
    }

    fn is_reserved(&self, tag: TagIndex) -> bool {
        tag < self.listed.min(MAX_TAGS) || (self.is_manual && self.is_weighted(tag))
    }
}
