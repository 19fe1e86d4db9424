//! The known tags: whose turn it is to be called, and who answers together.

use arrayvec::ArrayVec;
use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::gen2::Sel;
use scatterbeam_hal::Time;

use super::beam_selector::{BeamSelector, LinkHistory};
use super::commands::{CommandQueue, Task};
use crate::epc::EpcId;
use crate::link::gen2::presence::GONE_AFTER_MISSES;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, LinkTiming};
use crate::messages::{Mode, Purpose};
use crate::params::Setup;
use crate::tags::{MAX_ROWS, TagIndex};

/// A tag that has missed twice the receiver's patience is called only now and then: one of all
/// such tags in this long, while there are others to serve.
const RECALL_S: f64 = 0.1;
/// How often the inventory tries to read a new tag's memory.
const MEMORY_TRIES: u8 = 6;
/// The Queries for which a chorus is chosen.
const MULTI_REPLY_QUERIES: usize = 16;
/// Choruses that keep failing, as those of moving tags do, come at most this many rounds apart.
const LONGEST_REST: u32 = 15;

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
    timing: LinkTiming,
    /// The index whose turn is next, among all tags and among the lost ones.
    turn: usize,
    lost_turn: usize,
    recalled: Time,
    /// The tag that the latest Selects chose, while it keeps answering.
    chosen: Option<usize>,
    was_unclear: bool,
    /// How many tags may answer together; fewer than two, and none do.
    multi_reply_limit: usize,
    multi_reply_turn: usize,
    /// The rounds that are to pass without a chorus: now, and after the next that fails.
    multi_reply_rest: u32,
    next_rest: u32,
    /// When every tag's SL was last cleared.
    pub sl_cleared: Option<Time>,
    /// The beam about which the chosen tag was probed, while the last probe's report is awaited.
    probed: Option<Beam>,
}

impl PollList {
    pub fn new(setup: &Setup, timing: LinkTiming) -> Self {
        let mut poll_list = Self {
            entries: Vec::with_capacity(MAX_ROWS),
            listed: setup.tags.len(),
            timing,
            turn: 0,
            lost_turn: 0,
            recalled: 0,
            chosen: None,
            was_unclear: false,
            multi_reply_limit: setup.gen2.together.min(setup.info.rx_antennas),
            multi_reply_turn: 0,
            multi_reply_rest: 0,
            next_rest: 0,
            sl_cleared: None,
            probed: None,
        };
        for (row, tag) in setup.tags.iter().enumerate() {
            poll_list.enlist(row, &EpcId::parse(&tag.id).unwrap_or_default());
        }
        poll_list
    }

    /// The index of the tag that the receiver has in `row`, where it may have replaced another.
    pub fn enlist(&mut self, row: TagIndex, id: &EpcId) -> usize {
        let index = self.entries.iter().position(|entry| entry.row == row);
        if let Some(index) = index.filter(|&index| self.entries[index].id == *id) {
            return index;
        }
        let (id, history) = (id.clone(), LinkHistory::default());
        let entry = Entry { id, pc: None, row, history, has_sl: false, memory_tries: MEMORY_TRIES };
        let Some(index) = index else {
            self.entries.push(entry);
            return self.entries.len() - 1;
        };
        self.entries[index] = entry;
        self.chosen.take_if(|chosen| *chosen == index);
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

    /// Other Selects, or a gap, have come since the last call.
    pub fn forget_choice(&mut self) {
        self.chosen = None;
    }

    /// Adds the next call or chorus to `commands`, if any is due. With `sets_sl`, a call marks its tag.
    pub fn plan(
        &mut self,
        mode: Mode,
        sets_sl: bool,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) -> bool {
        let is_lost = |entry: &Entry| entry.history.misses >= 2 * GONE_AFTER_MISSES;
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
        let is_recall_due = next_round.is_none() && mode == Mode::Select
            || now.abs_diff(self.recalled) > self.timing.samples(RECALL_S);
        let lost = (0..count)
            .map(|step| (self.lost_turn + step) % count)
            .find(|&index| is_lost(&self.entries[index]) && is_sought(&self.entries[index]));
        let index = if let Some(index) = lost.filter(|_| is_recall_due) {
            (self.lost_turn, self.recalled) = (index + 1, now);
            index
        } else if this_round.is_none()
            && std::mem::take(&mut self.turn) > 0
            && self.plan_multi_reply(selector, commands)
        {
            return true;
        } else if let Some(index) = this_round.or(next_round) {
            self.turn = index + 1;
            index
        } else {
            return false;
        };
        self.plan_poll(index, sets_sl, selector, commands);
        true
    }

    pub fn hear(
        &mut self,
        index: usize,
        probe: usize,
        sets_sl: bool,
        beam: &Beam,
        report: &Report,
    ) {
        let entry = &mut self.entries[index];
        entry.history.polled(probe, beam, report);
        if probe + 1 == beam.len() && self.chosen == Some(index) {
            self.probed = None;
        }
        if matches!(report.answer, Answer::Rn16(_)) {
            // A report may still have been in flight when its mark was cleared again.
            entry.has_sl |= sets_sl && self.sl_cleared.is_none_or(|time| report.start >= time);
        }
        // One unclear reply is most likely a fade. Two may be another tag that is still chosen.
        let was_unclear =
            std::mem::replace(&mut self.was_unclear, report.answer == Answer::Garbled);
        if !report.answer.has_reply() || was_unclear && self.was_unclear {
            self.chosen.take_if(|chosen| *chosen == index);
        }
        // One that has been away may have lost its SL.
        entry.has_sl &= entry.history.misses < GONE_AFTER_MISSES;
    }

    /// A chorus that fails is cut short: its channels have moved, or a tag has lost power.
    pub fn hear_multi_reply(&mut self, answer: Answer, commands: &mut CommandQueue) {
        if answer == Answer::Separated {
            self.next_rest = 0;
        } else if commands.drop_multi_reply() {
            (self.multi_reply_rest, self.next_rest) =
                (self.next_rest, (2 * self.next_rest + 1).min(LONGEST_REST));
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
        // Probes about a beam that is about to be bettered would teach little.
        let held = self.probed.clone().filter(|_| self.chosen == Some(index));
        let is_waiting = held.is_some();
        let base = held.unwrap_or_else(|| selector.at(history, trained_slot));
        commands.beam = base.clone();
        if sets_sl {
            commands.set_sl(id, *pc);
        }
        if self.chosen.replace(index) != Some(index) || history.misses > 0 {
            commands.choose_tag(id, *pc);
        }
        let is_there = history.misses == 0 && history.was_ever_heard();
        let probes =
            if slot.is_some() && is_there && !is_waiting { selector.antennas() } else { 1 };
        self.probed = (probes > 1 || is_waiting).then(|| base.clone());
        for probe in 0..probes {
            if probe > 0 {
                commands.beam = selector.probe(&base, probe, history);
            }
            let purpose =
                Purpose::Poll { tag: Some(id.clone()), row: Some(*row as u16), probe, probes };
            commands.query(Sel::All, purpose, Task::Poll { index, probe, sets_sl });
        }
    }

    fn plan_multi_reply(
        &mut self,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) -> bool {
        if self.multi_reply_rest > 0 {
            self.multi_reply_rest -= 1;
            return false;
        }
        let (room, csi) = (self.multi_reply_limit, selector.csi);
        let trained = self.entries.iter().filter(|entry| {
            entry.history.is_trained() && csi.served().any(|tag| tag.index == entry.row)
        });
        let count = trained.clone().count();
        if room.min(count) < 2 {
            return false;
        }
        let members = trained.cycle().skip(self.multi_reply_turn % count).take(room.min(count));
        self.multi_reply_turn += room;
        commands.beam = selector.serving();
        commands.deselect_all();
        members.clone().for_each(|entry| commands.include(&entry.id, entry.pc));
        let tags: ArrayVec<_, MAX_TAGS> = members.map(|entry| entry.row as u16).collect();
        for _ in 0..MULTI_REPLY_QUERIES {
            commands.query(Sel::All, Purpose::MultiReply { tags: tags.clone() }, Task::MultiReply);
        }
        self.chosen = None;
        true
    }
}
