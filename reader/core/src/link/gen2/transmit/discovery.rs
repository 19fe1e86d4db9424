//! Finds unknown tags without meeting T2.
//!
//! A *search* is a Query to all tags whose SL is deasserted, under a wake-up beam. A reply starts
//! an [EPC tree search](super::epc_search), during which polls keep a beam on the unknown tag. A
//! poll by the whole EPC confirms the result, and the tag joins the poll list.

use scatterbeam_dsp::gen2::Sel;
use scatterbeam_hal::Time;

use super::beam_selector::BeamSelector;
use super::commands::{CommandQueue, Task};
use super::epc_bank::{BankBits, epc_bank};
use super::epc_search::{EpcTreeSearch, MaskProbe, Progress};
use super::history::LinkHistory;
use super::poll::PollList;
use crate::beam::{TagBeamTable, TagKey};
use crate::epc::EpcId;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, LinkTiming, UNKNOWN_SLOT};
use crate::messages::Purpose;
use crate::tags::MAX_ROWS;

/// The unknown tag's beams have the place after those of the table's rows.
pub const UNKNOWN_PLACE: usize = MAX_ROWS;
/// Searches come back to back at the start and after each tree search, since tags come in groups. A
/// tag that one random beam in two wakes is missed by them all once in 64.
const BURST_SEARCHES: u32 = 6;
/// Then one comes in this long. At 40 kHz it takes about 6 ms, and so 6 % of the air time.
const SEARCH_PERIOD_S: f64 = 0.1;
/// Every SL is deasserted this often, in case another reader has asserted it in tags unknown to
/// this one. It bounds how long those stay hidden, and costs a Select for each known tag.
const CLEAR_SL_PERIOD_S: f64 = 10.0;
/// The unknown tag is polled, and its beam trained, this often: about the coherence time at 3 Hz of
/// Doppler (0.42 / 3 Hz = 0.14 s).
const POLL_PERIOD_S: f64 = 0.1;
/// It is also polled after this many unanswered probes in a row, to tell a loss of power from wrong
/// guesses. Those make such a run with a chance of at most 0.75⁷ = 13 %.
const SILENT_MASK_PROBES: u32 = 7;
/// After a collision, training waits for a prefix this long, which 1 in 16 other tags shares.
const MIN_PREFIX_BITS: usize = 4;
/// The polls in a row that the unknown tag may miss before its CRC is known, while little is lost
/// by starting again, and after. Both sizes are empirical, on simulated fading.
const GIVE_UP_EARLY_AFTER_MISSES: u32 = 10;
const GIVE_UP_AFTER_MISSES: u32 = 24;
/// Searches wait until each known tag has its SL asserted, or has missed this many polls. One that
/// half of all beams wake is left out once in 64.
const SET_SL_POLLS: u32 = 6;
/// A resolved EPC is dropped when its confirming poll, and this many more, go unanswered: once in
/// 512 for a true EPC, if half of all polls fail.
const CONFIRM_RETRIES: u32 = 8;

pub struct Discovery {
    timing: LinkTiming,
    unknown: Option<UnknownTag>,
    /// The number of the tree search that is under way, or is next.
    search_id: u32,
    /// The bank of the tag last found, which the next may resemble.
    guess: BankBits,
    burst_searches: u32,
    searched: Time,
}

struct UnknownTag {
    tree: EpcTreeSearch,
    history: LinkHistory,
    polled: Time,
    /// Its mask probes so far, and how many in a row have gone unanswered.
    mask_probes: u32,
    silent_probes: u32,
    /// Whether the last poll reached one tag only.
    is_alone: bool,
    /// Whether the next poll should come at once.
    wants_training: bool,
    /// Its EPC and PC, once the tree search has them.
    resolved: Option<(EpcId, u16)>,
    failed_confirms: u32,
}

impl Discovery {
    pub fn new(timing: LinkTiming) -> Self {
        Self {
            timing,
            unknown: None,
            search_id: 0,
            guess: epc_bank(&EpcId([0; 6].into_iter().collect()), None),
            burst_searches: BURST_SEARCHES,
            searched: 0,
        }
    }

    pub fn is_resolving(&self) -> bool {
        self.unknown.is_some()
    }

    /// Whether there is anything to do. A search waits until the known tags have SL asserted.
    pub fn is_due(&self, now: Time, poll_list: &PollList) -> bool {
        let waited = now.abs_diff(self.searched) > self.timing.samples(SEARCH_PERIOD_S);
        let none_has_sl = !poll_list.any_has_sl();
        let all_have_sl = poll_list
            .entries
            .iter()
            .all(|entry| entry.has_sl || entry.history.misses >= SET_SL_POLLS);
        self.is_resolving() || all_have_sl && (self.burst_searches > 0 || waited || none_has_sl)
    }

    pub fn plan(
        &mut self,
        poll_list: &mut PollList,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) {
        let (now, search_id) = (selector.time, self.search_id);
        let Some(unknown) = &mut self.unknown else {
            return self.plan_search(poll_list, selector, commands);
        };
        if unknown.history.misses > 0 {
            return unknown.plan_poll(search_id, selector, commands);
        }
        let is_poll_due = unknown.wants_training
            || unknown.silent_probes >= SILENT_MASK_PROBES
            || now.abs_diff(unknown.polled) > self.timing.samples(POLL_PERIOD_S);
        if is_poll_due {
            unknown.wants_training = false;
            return unknown.plan_poll(search_id, selector, commands);
        }
        unknown.mask_probes = unknown.mask_probes.wrapping_add(1);
        commands.turn_to(selector.for_mask_probe(&unknown.history, unknown.mask_probes));
        if unknown.resolved.is_none() {
            match unknown.tree.next() {
                Progress::Probe(mask_probe) => {
                    commands.select_probe(&unknown.tree.prefix(), mask_probe);
                    return commands.query(
                        Sel::NotSl,
                        Purpose::Ask,
                        Task::MaskProbe { search_id, mask_probe },
                    );
                }
                Progress::Resolved { id, pc } => unknown.resolved = Some((id, pc)),
                Progress::Failed => return self.end_tree_search(),
            }
        }
        if let Some((id, pc)) = &unknown.resolved {
            commands.set_sl(id, Some(*pc));
            commands.select_tag(id, Some(*pc));
            let purpose = Purpose::Poll { tag: Some(id.clone()), row: None, probe: 0, probes: 1 };
            commands.query(Sel::All, purpose, Task::Confirm { search_id });
        }
    }

    pub fn on_report(
        &mut self,
        task: Task,
        beam: &Beam,
        report: &Report,
        poll_list: &mut PollList,
        beams: &mut TagBeamTable,
    ) {
        let (answer, current) = (report.answer, self.search_id);
        let Some(unknown) = &mut self.unknown else {
            if matches!(task, Task::Search) && answer.has_reply() {
                let unheard =
                    poll_list.entries.iter().find(|entry| !entry.history.was_ever_heard());
                let listed = unheard.map(|entry| epc_bank(&entry.id, None));
                let key = TagKey { place: UNKNOWN_PLACE, serial: current.into() };
                let mut history = LinkHistory::new(key);
                history.record_reply(beam, beams);
                let guess = listed.as_ref().unwrap_or(&self.guess);
                self.unknown = Some(UnknownTag::new(guess, history, report));
            }
            return;
        };
        match task {
            Task::MaskProbe { search_id, mask_probe } if search_id == current => {
                unknown.on_mask_probe_report(mask_probe, answer, poll_list);
            }
            Task::UnknownTag { search_id, probe } if search_id == current => {
                unknown.on_poll_report(probe, beam, report, beams);
                if unknown.is_lost() {
                    self.end_tree_search();
                }
            }
            Task::Confirm { search_id } if search_id == current => {
                match (&report.tag, answer, &unknown.resolved) {
                    (Some((row, id)), Answer::Rn16(_), &Some((_, pc))) => {
                        let index = poll_list.register(*row, id);
                        let entry = &mut poll_list.entries[index];
                        entry.pc = Some(pc);
                        entry.has_sl = true;
                        entry.history.record_reply(beam, beams);
                        self.guess = epc_bank(id, Some(pc));
                        self.end_tree_search();
                    }
                    _ if unknown.failed_confirms == CONFIRM_RETRIES => self.end_tree_search(),
                    _ => {
                        unknown.failed_confirms += 1;
                        // A lost command says nothing against its beam.
                        let held = (answer == Answer::Lost).then(|| beam.clone());
                        beams.mask_beam.set(unknown.history.key, held);
                    }
                }
            }
            _ => {}
        }
    }

    fn end_tree_search(&mut self) {
        self.unknown = None;
        self.search_id = self.search_id.wrapping_add(1);
        self.burst_searches = BURST_SEARCHES;
    }

    fn plan_search(
        &mut self,
        poll_list: &mut PollList,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) {
        let now = selector.time;
        commands.turn_to(selector.sweeping());
        let is_stale =
            |sl_cleared: Time| now.abs_diff(sl_cleared) > self.timing.samples(CLEAR_SL_PERIOD_S);
        let none_has_sl = !poll_list.any_has_sl();
        if none_has_sl || poll_list.sl_cleared.is_none_or(is_stale) {
            poll_list.clear_all_sl(now, commands);
            // The known tags must have SL asserted again before a search.
            if !none_has_sl {
                return;
            }
        }
        commands.select_mask(0, &[]);
        commands.query(Sel::NotSl, Purpose::Ask, Task::Search);
        self.searched = now;
        self.burst_searches = self.burst_searches.saturating_sub(1);
    }
}

impl UnknownTag {
    fn new(guess: &BankBits, history: LinkHistory, report: &Report) -> Self {
        let is_alone = matches!(report.answer, Answer::Rn16(_));
        Self {
            tree: EpcTreeSearch::new(guess),
            history,
            polled: report.end,
            is_alone,
            wants_training: is_alone,
            mask_probes: 0,
            silent_probes: 0,
            resolved: None,
            failed_confirms: 0,
        }
    }

    fn is_lost(&self) -> bool {
        let has_crc = self.tree.crc().is_some();
        self.history.misses
            >= if has_crc { GIVE_UP_AFTER_MISSES } else { GIVE_UP_EARLY_AFTER_MISSES }
    }

    fn on_mask_probe_report(
        &mut self,
        mask_probe: MaskProbe,
        answer: Answer,
        poll_list: &PollList,
    ) {
        if !answer.has_reply() {
            self.silent_probes += 1;
            return;
        }
        let had_crc = self.tree.crc().is_some();
        self.tree.confirm(mask_probe);
        self.silent_probes = 0;
        let Some(crc) = self.tree.crc().filter(|_| !had_crc) else { return };
        // It may be a known tag that has lost its SL, which then takes one probe a word.
        let mut banks = poll_list.entries.iter().map(|entry| epc_bank(&entry.id, entry.pc));
        if let Some(bank) = banks.find(|bank| bank.words().next() == Some(crc)) {
            self.tree.set_guess(&bank);
        }
    }

    fn on_poll_report(
        &mut self,
        probe: usize,
        beam: &Beam,
        report: &Report,
        beams: &mut TagBeamTable,
    ) {
        let was_missing = self.history.misses > 0;
        self.history.record_poll(probe, beam, report, beams);
        if probe == 0 {
            self.is_alone = matches!(report.answer, Answer::Rn16(_));
            self.wants_training |= was_missing && self.is_alone;
        }
        beams.mask_beam.set(self.history.key, None);
        self.silent_probes = 0;
    }

    fn plan_poll(
        &mut self,
        search_id: u32,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) {
        let prefix = self.tree.prefix();
        let base = selector.for_poll(&self.history, Some(UNKNOWN_SLOT));
        self.polled = selector.time;
        self.silent_probes = 0;
        commands.turn_to(base.clone());
        commands.select_mask(0, &prefix);
        let probes =
            if self.history.misses == 0 && (self.is_alone || prefix.len() >= MIN_PREFIX_BITS) {
                selector.antennas()
            } else {
                1
            };
        // Each confirming poll asserts its SL.
        let sel = if self.resolved.is_some() { Sel::All } else { Sel::NotSl };
        for probe in 0..probes {
            if probe > 0 {
                commands.beam = selector.probe(&base, probe, &self.history);
            }
            commands.query(
                sel,
                Purpose::Poll { tag: None, row: None, probe, probes },
                Task::UnknownTag { search_id, probe },
            );
        }
    }
}
