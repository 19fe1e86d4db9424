//! The table itself: who is in it, who is present, and who holds a beam slot.
//!
//! It lives on the receive thread, allocates only when it is made, and takes time as an argument.

use scatterbeam_hal::Time;

use super::entry::{TagEntry, TagId, TagIndex};
use super::list::TagList;
use super::model::TagModel;
use super::presence::{Presence, PresenceRule};
use super::slots::BeamSlots;
use crate::epc::EpcId;
use crate::params::{BeamMode, Protocol, Setup, TagParams};
use crate::settings::Settings;

/// The rows of a Gen2 link's table: four times the longest list, and 0.3 MB.
pub const MAX_ROWS: usize = 1024;

pub struct TagTable {
    list: TagList,
    rule: PresenceRule,
    /// One for each listed tag, and a last one for all others.
    models: Vec<TagModel>,
    slots: BeamSlots,
    tx_power_w: f64,
    visits: u64,
    revision: u64,
    /// How many tags are not gone.
    present: usize,
    /// When the receiver last had something usable.
    observed: Option<Time>,
    /// No timeout that is running began before this.
    earliest_silence: Time,
}

/// Is told of each change of presence, with the row as it now is.
pub type OnChange<'a> = &'a mut dyn FnMut(&TagEntry);

impl TagTable {
    pub fn new(setup: &Setup, rule: PresenceRule) -> Self {
        let is_gen2 = setup.link.protocol == Protocol::Gen2;
        let listed = |(index, tag): (usize, &TagParams)| {
            let epc = EpcId::parse(&tag.id).filter(|_| is_gen2);
            TagEntry::new(epc.map_or(TagId::Listed(index), TagId::Epc), index as u64, index as u64)
        };
        let mut rows: Vec<_> = setup.tags.iter().enumerate().map(listed).collect();
        if is_gen2 {
            rows.resize(MAX_ROWS, TagEntry::new(TagId::Epc(EpcId::default()), 0, 0));
        }
        Self {
            list: TagList { rows, len: setup.tags.len(), evicted: 0, refused: 0 },
            rule,
            models: (0..=setup.tags.len()).map(|index| TagModel::of_row(setup, index)).collect(),
            slots: BeamSlots::new(setup.beam_slots(), setup.tags.len()),
            tx_power_w: setup.radio.tx_power_w,
            visits: setup.tags.len() as u64,
            revision: 0,
            present: 0,
            observed: None,
            earliest_silence: 0,
        }
    }

    pub fn list(&self) -> &TagList {
        &self.list
    }

    pub fn entries(&self) -> &[TagEntry] {
        self.list.entries()
    }

    /// A row, for changes to what has been measured or read of its tag.
    pub fn entry_mut(&mut self, index: TagIndex) -> &mut TagEntry {
        self.revision += 1;
        let entry = &mut self.list.rows[index];
        entry.revision = self.revision;
        entry
    }

    /// The model of the tag in a row, or with no row, of one that is not listed.
    pub fn model(&self, index: Option<TagIndex>) -> TagModel {
        self.models[index.map_or(self.listed(), |index| index.min(self.listed()))]
    }

    /// Who holds each beam slot.
    pub fn holders(&self) -> &[Option<TagIndex>] {
        self.slots.holders()
    }

    /// Learns the power and the manual weights that are on the air, which decide who needs a slot.
    pub fn follow(&mut self, settings: &Settings) {
        self.tx_power_w = settings.tx_power_w;
        self.slots.set_weights(settings.weights(), settings.mode == BeamMode::Manual);
    }

    /// How many tags are not gone.
    pub fn present(&self) -> usize {
        self.present
    }

    pub fn find(&self, epc: &EpcId) -> Option<TagIndex> {
        self.entries().iter().position(|entry| matches!(&entry.id, TagId::Epc(own) if own == epc))
    }

    /// Gives a new tag a row. A full table evicts the unlisted tag that has been gone for longest,
    /// unless it has a manual weight. If there is none, it counts a refusal.
    pub fn admit(&mut self, epc: &EpcId) -> Option<TagIndex> {
        let serial = self.list.len as u64 + self.list.evicted;
        let index = if self.list.len < self.list.rows.len() {
            self.list.len += 1;
            self.list.len - 1
        } else if let Some(index) = self.longest_gone() {
            self.list.evicted += 1;
            index
        } else {
            self.list.refused += 1;
            return None;
        };
        self.list.rows[index] = TagEntry::new(TagId::Epc(epc.clone()), serial, self.new_visit());
        self.entry_mut(index);
        Some(index)
    }

    /// The tag answered. If it has no beam slot it takes a free one, or that of a tag which needs it less.
    pub fn heard(&mut self, index: TagIndex, time: Time, on_change: OnChange) {
        if self.entries()[index].slot.is_none() {
            self.find_slot(index);
        }
        self.earliest_silence = self.earliest_silence.min(time);
        let entry = self.entry_mut(index);
        entry.last_heard = Some(time);
        entry.silent_since = time;
        entry.misses = 0;
        self.set_presence(index, Presence::Heard, on_change);
    }

    /// The tag had its chance, and did not answer.
    pub fn missed(&mut self, index: TagIndex, on_change: OnChange) {
        let entry = &mut self.list.rows[index];
        entry.misses = entry.misses.saturating_add(1);
        if entry.misses >= self.rule.max_misses {
            self.expire(index, on_change);
        } else if entry.presence == Presence::Heard {
            self.set_presence(index, Presence::Missing, on_change);
        }
    }

    /// The receiver has something usable from `time`, and is about to say whom it heard.
    pub fn observe(&mut self, time: Time, on_change: OnChange) {
        if self.is_blind(time) {
            self.lose_all(on_change);
            // Nothing shows that the served tags have left, and their last beam is the likeliest to
            // wake them. So they keep their slots for one more timeout.
            self.list.rows.iter_mut().for_each(|entry| entry.silent_since = time);
            self.earliest_silence = time;
        }
        self.observed = Some(time);
        let slots = self.holders().iter().flatten().count();
        let timeout = self.rule.timeout(self.present.max(self.listed()), slots);
        if time.abs_diff(self.earliest_silence) <= timeout {
            return;
        }
        self.earliest_silence = time;
        for index in 0..self.list.len {
            let entry = &self.list.rows[index];
            if !entry.can_expire() {
                continue;
            }
            if time.abs_diff(entry.silent_since) > timeout {
                self.expire(index, on_change);
            } else {
                self.earliest_silence = self.earliest_silence.min(entry.silent_since);
            }
        }
    }

    /// The clock has reached `time`, whether or not anything was received.
    ///
    /// This waits for twice the blind timeout, so that the next observation is sure to draw the same
    /// conclusion. When it is called can then make no difference to the frames of a replay.
    pub fn tick(&mut self, time: Time, on_change: OnChange) {
        if self.present > 0 && self.blind_for(time) > 2 * self.rule.blind_timeout {
            self.lose_all(on_change);
        }
    }

    /// Nothing can be heard, so every tag is gone. They keep their slots.
    pub fn lose_all(&mut self, on_change: OnChange) {
        (0..self.list.len).for_each(|index| self.set_presence(index, Presence::Gone, on_change));
    }

    /// Whether the receiver has had nothing usable for its blind timeout, or never has.
    pub fn is_blind(&self, time: Time) -> bool {
        self.observed.is_none() || self.blind_for(time) > self.rule.blind_timeout
    }

    fn listed(&self) -> usize {
        self.models.len() - 1
    }

    fn blind_for(&self, time: Time) -> Time {
        self.observed.map_or(0, |observed| time.abs_diff(observed))
    }

    fn longest_gone(&self) -> Option<TagIndex> {
        let unlisted = self.entries().iter().enumerate().skip(self.listed());
        let gone = unlisted
            .filter(|(index, entry)| !entry.can_expire() && !self.slots.is_weighted(*index));
        gone.min_by_key(|(_, entry)| entry.last_heard).map(|(index, _)| index)
    }

    fn new_visit(&mut self) -> u64 {
        self.visits += 1;
        self.visits
    }

    fn find_slot(&mut self, index: TagIndex) {
        let margin = |tag: TagIndex| {
            let mean_gain = self.entries()[tag].mean_gain;
            (mean_gain > 0.0).then(|| self.model(Some(tag)).margin(mean_gain, self.tx_power_w))
        };
        let Some(slot) = self.slots.choose(index, margin) else { return };
        if let Some(displaced) = self.slots.give(slot, Some(index)) {
            self.entry_mut(displaced).slot = None;
        }
        self.entry_mut(index).slot = Some(slot);
    }

    fn expire(&mut self, index: TagIndex, on_change: OnChange) {
        if !self.entries()[index].can_expire() {
            return;
        }
        let visit = self.new_visit();
        let entry = self.entry_mut(index);
        entry.visit = visit;
        entry.mean_gain = 0.0;
        if let Some(slot) = entry.slot.take() {
            self.slots.give(slot, None);
        }
        self.set_presence(index, Presence::Gone, on_change);
    }

    fn set_presence(&mut self, index: TagIndex, presence: Presence, on_change: OnChange) {
        let earlier = self.entries()[index].presence;
        if earlier == presence {
            return;
        }
        self.present += usize::from(earlier == Presence::Gone);
        self.present -= usize::from(presence == Presence::Gone);
        let entry = self.entry_mut(index);
        entry.presence = presence;
        on_change(entry);
    }
}
