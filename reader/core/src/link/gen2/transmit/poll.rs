//! Polls the known tags in round robin.
//!
//! A *poll* is a Select of one tag and a Query, with further Queries under probe beams if the tag
//! has a beam slot. After each round, a *multi-reply group* has several trained tags reply at once.

use arrayvec::ArrayVec;
use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::gen2::Sel;
use scatterbeam_hal::Time;

use super::beam_selector::BeamSelector;
use super::commands::{CommandQueue, Task};
use super::group::GroupControl;
use super::history::LinkHistory;
use crate::beam::{TagBeamTable, TagKey};
use crate::epc::EpcId;
use crate::link::gen2::presence::GONE_AFTER_MISSES;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, LinkTiming};
use crate::messages::{Mode, Purpose};
use crate::params::Setup;
use crate::tags::{MAX_ROWS, TagIndex};

/// A tag leaves the round robin when it has gone, and then missed as many polls again.
const LOST_AFTER_MISSES: u32 = 2 * GONE_AFTER_MISSES;
/// While there are others to poll, one lost tag is polled in this long. At 40 kHz a poll with its
/// Selects takes about 12 ms, so lost tags cost about an eighth of the air time, however many.
const LOST_POLL_PERIOD_S: f64 = 0.1;
/// How often the inventory tries to read a new tag's memory. If half of all tries fail, one tag in
/// 64 goes unread.
const MEMORY_TRIES: u8 = 6;

pub struct Entry {
    pub id: EpcId,
    pub pc: Option<u16>,
    /// In the tag table.
    row: TagIndex,
    pub history: LinkHistory,
    /// Whether its SL is believed to be set.
    pub has_sl: bool,
    /// How often the inventory may yet try to read its memory.
    pub memory_tries: u8,
}

pub struct PollList {
    pub entries: Vec<Entry>,
    /// How many rows of the table are of listed tags.
    listed: usize,
    /// How many tags have ever joined.
    registered: u64,
    timing: LinkTiming,
    /// The index whose turn is next, among all tags and among the lost ones.
    turn: usize,
    lost_turn: usize,
    lost_polled: Time,
    /// The tag that the latest Selects addressed, while it keeps replying.
    selected: Option<usize>,
    was_garbled: bool,
    groups: GroupControl,
    /// The trained tag that leads the next multi-reply group.
    group_turn: usize,
    /// When every tag's SL was last cleared.
    pub sl_cleared: Option<Time>,
}

impl PollList {
    pub fn new(setup: &Setup, timing: LinkTiming) -> Self {
        let mut poll_list = Self {
            entries: Vec::with_capacity(MAX_ROWS),
            listed: setup.tags.len(),
            registered: 0,
            timing,
            turn: 0,
            lost_turn: 0,
            lost_polled: 0,
            selected: None,
            was_garbled: false,
            groups: GroupControl::new(setup.gen2.together, setup.info.rx_antennas),
            group_turn: 0,
            sl_cleared: None,
        };
        for (row, tag) in setup.tags.iter().enumerate() {
            poll_list.register(row, &EpcId::parse(&tag.id).unwrap_or_default());
        }
        poll_list
    }

    /// The index of the tag that the receiver has in `row`, where it may have replaced another.
    pub fn register(&mut self, row: TagIndex, id: &EpcId) -> usize {
        let index = self.entries.iter().position(|entry| entry.row == row);
        if let Some(index) = index.filter(|&index| self.entries[index].id == *id) {
            return index;
        }
        self.registered += 1;
        let history = LinkHistory::new(TagKey { place: row, serial: self.registered });
        let id = id.clone();
        let entry = Entry { id, pc: None, row, history, has_sl: false, memory_tries: MEMORY_TRIES };
        let Some(index) = index else {
            self.entries.push(entry);
            return self.entries.len() - 1;
        };
        self.entries[index] = entry;
        self.selected.take_if(|selected| *selected == index);
        index
    }

    pub fn any_has_sl(&self) -> bool {
        self.entries.iter().any(|entry| entry.has_sl)
    }

    /// The tags may have lost their SL, so each must have it set again before a search.
    pub fn forget_sl(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.has_sl = false);
    }

    /// Adds the Select that clears every tag's SL, after all commands that began before `now`.
    pub fn clear_all_sl(&mut self, now: Time, commands: &mut CommandQueue) {
        commands.clear_all_sl();
        self.forget_sl();
        self.sl_cleared = Some(now);
    }

    /// Other Selects, or a gap in the carrier, have come since the last poll.
    pub fn forget_selection(&mut self) {
        self.selected = None;
    }

    /// Queues the next poll or multi-reply group, and returns whether any was due. With `sets_sl`,
    /// a poll asserts the SL of its tag.
    pub fn plan(
        &mut self,
        mode: Mode,
        sets_sl: bool,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) -> bool {
        let is_lost = |entry: &Entry| entry.history.misses >= LOST_AFTER_MISSES;
        let (now, count) = (selector.time, self.entries.len());
        // The inventory finds unlisted tags by itself, so it leaves polls only those that need a beam.
        let is_sought = |entry: &Entry| mode == Mode::Select || entry.row < self.listed;
        let is_wanted = |entry: &Entry| {
            let is_unheard = entry.history.misses > 0 || !entry.history.was_ever_heard();
            let has_slot = selector.csi.slot_of(entry.row).is_some();
            !is_lost(entry) && (mode == Mode::Select || has_slot || is_sought(entry) && is_unheard)
        };
        let wanted_from = |turn| (turn..count).find(|&index| is_wanted(&self.entries[index]));
        let (this_round, next_round) = (wanted_from(self.turn), wanted_from(0));
        let is_lost_poll_due = next_round.is_none() && mode == Mode::Select
            || now.abs_diff(self.lost_polled) > self.timing.samples(LOST_POLL_PERIOD_S);
        let lost = (0..count)
            .map(|step| (self.lost_turn + step) % count)
            .find(|&index| is_lost(&self.entries[index]) && is_sought(&self.entries[index]));
        if let Some(index) = lost.filter(|_| is_lost_poll_due) {
            self.lost_turn = index + 1;
            self.lost_polled = now;
            self.plan_poll(index, sets_sl, selector, commands);
            return true;
        }
        if this_round.is_none() && self.turn > 0 {
            self.turn = 0;
            let has_planned = self.plan_multi_reply(selector, commands);
            if has_planned {
                return true;
            }
        }
        let Some(index) = this_round.or(next_round) else { return false };
        self.turn = index + 1;
        self.plan_poll(index, sets_sl, selector, commands);
        true
    }

    pub fn on_report(
        &mut self,
        index: usize,
        probe: usize,
        sets_sl: bool,
        beam: &Beam,
        report: &Report,
        beams: &mut TagBeamTable,
    ) {
        let entry = &mut self.entries[index];
        entry.history.record_poll(probe, beam, report, beams);
        if probe + 1 == beam.len() && self.selected == Some(index) {
            beams.probe_base.set(entry.history.key, None);
        }
        if matches!(report.answer, Answer::Rn16(_)) {
            self.groups.earn(1);
            // SL may have been cleared again while this report was in flight.
            entry.has_sl |= sets_sl && self.sl_cleared.is_none_or(|time| report.start >= time);
        }
        // One garbled reply is most likely a fade. Two may be another tag that is still selected.
        let is_garbled = report.answer == Answer::Garbled;
        let is_collision = is_garbled && self.was_garbled;
        self.was_garbled = is_garbled;
        if !report.answer.has_reply() || is_collision {
            self.selected.take_if(|selected| *selected == index);
        }
        // SL persists for only 2 s without power, so a tag that has gone may have lost it.
        entry.has_sl &= entry.history.misses < GONE_AFTER_MISSES;
    }

    /// Takes the answer of a Query to `size` tags of a group, which it may cut short.
    pub fn on_multi_reply_report(
        &mut self,
        size: usize,
        answer: Answer,
        commands: &mut CommandQueue,
    ) {
        let may_go_on = match answer {
            Answer::Separated { read } => self.groups.record(size, read),
            Answer::Rn16(_) => true,
            _ => false,
        };
        if !may_go_on {
            commands.drop_multi_reply();
        }
    }

    fn plan_poll(
        &mut self,
        index: usize,
        sets_sl: bool,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) {
        let Entry { id, pc, row, history, has_sl, .. } = &self.entries[index];
        let slot = selector.csi.slot_of(*row);
        let trained_slot = slot.filter(|&slot| selector.csi.slots[slot].is_served());
        let sets_sl = sets_sl && !has_sl;
        // Until the last probes are reported the beam is about to change, so no more are sent.
        let held = selector.tag_beams().probe_base.get(history.key);
        let held = held.filter(|_| self.selected == Some(index));
        let is_waiting = held.is_some();
        let base = held.unwrap_or_else(|| selector.for_poll(history, trained_slot));
        commands.beam = base.clone();
        let selects = self.selected != Some(index) || history.misses > 0;
        if selects {
            commands.release();
        }
        if sets_sl {
            commands.set_sl(id, *pc);
        }
        if selects {
            commands.select_tag(id, *pc);
        }
        self.selected = Some(index);
        let is_there = history.misses == 0 && history.was_ever_heard();
        // A slot comes with the first clear reply. A tag that is sure of one is probed even before,
        // since under interference a probe's beam may be what makes its reply clear.
        let is_served = slot.is_some() || *row < self.listed.min(MAX_TAGS);
        let probes = if is_served && is_there && !is_waiting { selector.antennas() } else { 1 };
        let held = (probes > 1 || is_waiting).then(|| base.clone());
        selector.tag_beams().probe_base.set(history.key, held);
        // Its reply then proves that it heard the Select of its SL as well.
        let sel = if sets_sl { Sel::Sl } else { Sel::All };
        for probe in 0..probes {
            if probe > 0 {
                commands.beam = selector.probe(&base, probe, history);
            }
            let purpose =
                Purpose::Poll { tag: Some(id.clone()), row: Some(*row as u16), probe, probes };
            commands.query(sel, purpose, Task::Poll { index, probe, sets_sl });
        }
    }

    /// The members join one by one, with a Query after each. A newcomer's reply is then the only one
    /// that was not there a moment ago, and so is known for its own however far the tag has moved.
    fn plan_multi_reply(
        &mut self,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) -> bool {
        let (csi, detector) = (selector.csi, selector.control.settings.detector);
        let beams = &*selector.tag_beams();
        let trained = self.entries.iter().filter(|entry| {
            beams.of(entry.history.key).is_trained && csi.served().any(|tag| tag.index == entry.row)
        });
        let trained: ArrayVec<_, MAX_TAGS> = trained.collect();
        let Some((size, queries)) = self.groups.plan(trained.len(), detector) else { return false };
        let members = trained.iter().cycle().skip(self.group_turn % trained.len()).take(size);
        self.group_turn += size;
        commands.beam = selector.serving();
        let mut tags = ArrayVec::new();
        for Entry { id, pc, row, .. } in members.copied() {
            let row = *row as u16;
            tags.push(row);
            let purpose = if tags.len() == 1 {
                commands.select_tag(id, *pc);
                Purpose::Poll { tag: Some(id.clone()), row: Some(row), probe: 0, probes: 1 }
            } else {
                commands.select_also(id, *pc);
                Purpose::MultiReply { tags: tags.clone() }
            };
            for _ in 0..if tags.len() == size { queries } else { 1 } {
                commands.query(Sel::All, purpose.clone(), Task::MultiReply { size: tags.len() });
            }
        }
        self.selected = None;
        true
    }
}
