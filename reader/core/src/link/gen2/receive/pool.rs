//! Which tag each of the Gen2 receiver's channel estimators belongs to.
//!
//! A tag gets one by being probed, and not by holding a beam slot. What is decoded so depends only on
//! what was sent, also in a replay that begins in mid-run and hands out slots and rows differently.

use scatterbeam_dsp::MAX_TAGS;

use crate::link::frequency_state::TrackedChannel;
use crate::messages::scope::Trace;
use crate::tags::{TagIndex, TagTable};

/// Twice the tags that are probed at any one time, so that one which has just lost its slot keeps its
/// channel for the commands that are still on their way.
pub const POOL_CHANNELS: usize = 2 * MAX_TAGS;

#[derive(Clone)]
pub struct Owner {
    pub tag: TagIndex,
    visit: u64,
    /// The row by which the transmitter names it.
    row: u16,
    /// The number of its latest group of probes, among all.
    probed: u64,
    /// Its latest symbols.
    pub constellation: Trace,
}

#[derive(Clone)]
pub struct ChannelPool {
    pub owners: Vec<Option<Owner>>,
    groups: u64,
}

impl ChannelPool {
    pub fn new() -> Self {
        Self { owners: vec![None; POOL_CHANNELS], groups: 0 }
    }

    /// The channel that belongs to a tag on its present visit.
    pub fn of_tag(&self, tag: TagIndex, tags: &TagTable) -> Option<usize> {
        let visit = tags.entries()[tag].visit;
        self.owners
            .iter()
            .position(|owner| owner.as_ref().is_some_and(|owner| owner.visit == visit))
    }

    /// The channel of the tag that the transmitter last probed under this row, and its owner.
    pub fn of_row(&self, row: u16) -> Option<(usize, &Owner)> {
        let owners = self.owners.iter().enumerate();
        let named = owners.filter_map(|(index, owner)| {
            Some((index, owner.as_ref().filter(|owner| owner.row == row)?))
        });
        named.max_by_key(|(_, owner)| owner.probed)
    }

    /// A group of probes begins. A tag without a channel takes the one that was probed longest ago,
    /// passing over those of the tags that hold slots.
    pub fn begin_group(
        &mut self,
        tag: TagIndex,
        row: u16,
        tags: &TagTable,
        channels: &mut [TrackedChannel],
    ) {
        self.groups += 1;
        let (visit, probed) = (tags.entries()[tag].visit, self.groups);
        if let Some(owner) = self.of_tag(tag, tags).and_then(|index| self.owners[index].as_mut()) {
            owner.row = row;
            owner.probed = probed;
            return;
        }
        let worth = |&index: &usize| {
            self.owners[index].as_ref().map(|owner| {
                let entry = &tags.entries()[owner.tag];
                (entry.visit == owner.visit && entry.slot.is_some(), owner.probed)
            })
        };
        let index = (0..POOL_CHANNELS).min_by_key(worth).unwrap_or(0);
        channels[index].disown();
        self.owners[index] = Some(Owner { tag, visit, row, probed, constellation: Trace::new() });
    }
}
