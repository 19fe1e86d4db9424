//! Finds unknown tags without a fast turnaround: searches for one, keeps it powered while its EPC
//! is [walked](super::epc_search), and confirms the result.

use scatterbeam_dsp::gen2::Sel;
use scatterbeam_hal::Time;

use super::beam_selector::{BeamSelector, LinkHistory};
use super::commands::{BankBits, CommandQueue, Task, bank_of};
use super::epc_search::{EpcTreeSearch, Progress};
use super::poll::PollList;
use crate::epc::EpcId;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, LinkTiming, UNKNOWN_SLOT};
use crate::messages::Purpose;

/// Searches come back to back at the start and after each walk, and then one in this long.
const EAGER_SEARCHES: u32 = 6;
const SEARCH_PERIOD_S: f64 = 0.1;
/// The marks are made anew this often, in case another reader has set SL in tags unknown to this one.
const CLEAR_SL_PERIOD_S: f64 = 10.0;
/// The stranger is called, and its beam trained, after this long or this many silent questions.
const POLL_PERIOD_S: f64 = 0.1;
const SILENT_MASK_PROBES: u32 = 7;
/// With a shorter name than this, a call that has reached several tags has no probes.
const MIN_NAME_BITS: usize = 4;
/// The calls that a stranger may miss in a row: before its CRC is known, and after.
const GIVE_UP_EARLY_AFTER_MISSES: u32 = 10;
const GIVE_UP_AFTER_MISSES: u32 = 24;
/// A known tag that is not marked gets this many calls before a search may run into it.
const SET_SL_POLLS: u32 = 6;
const CONFIRMATIONS: u32 = 8;

pub struct Discovery {
    timing: LinkTiming,
    unknown: Option<UnknownTag>,
    walks: u32,
    /// The bank of the tag last found, which the next may resemble.
    guess: BankBits,
    eager_searches: u32,
    searched: Time,
}

struct UnknownTag {
    walk: EpcTreeSearch,
    history: LinkHistory,
    /// The beam of its questions, which is chosen anew after each call.
    beam: Option<Beam>,
    polled: Time,
    silences: u32,
    /// Whether the last call reached one tag only, and whether the next should come at once.
    is_alone: bool,
    wants_training: bool,
    /// Once it is spelled: its EPC and PC, and how many calls by them went unanswered.
    resolved: Option<(EpcId, u16)>,
    refusals: u32,
}

impl Discovery {
    pub fn new(timing: LinkTiming) -> Self {
        Self {
            timing,
            unknown: None,
            walks: 0,
            guess: bank_of(&EpcId([0; 6].into_iter().collect()), None),
            eager_searches: EAGER_SEARCHES,
            searched: 0,
        }
    }

    pub fn is_walking(&self) -> bool {
        self.unknown.is_some()
    }

    /// Whether there is anything to do. A search waits until the known tags are marked.
    pub fn is_due(&self, now: Time, poll_list: &PollList) -> bool {
        let waited = now.abs_diff(self.searched) > self.timing.samples(SEARCH_PERIOD_S);
        let is_alone = !poll_list.any_has_sl();
        let has_sl = poll_list
            .entries
            .iter()
            .all(|entry| entry.has_sl || entry.history.misses >= SET_SL_POLLS);
        self.is_walking() || has_sl && (self.eager_searches > 0 || waited || is_alone)
    }

    pub fn plan(
        &mut self,
        poll_list: &mut PollList,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) {
        let (now, walk) = (selector.time, self.walks);
        let Some(unknown) = &mut self.unknown else {
            return self.plan_search(poll_list, selector, commands);
        };
        let is_poll_due = unknown.history.misses > 0
            || std::mem::take(&mut unknown.wants_training)
            || unknown.silences >= SILENT_MASK_PROBES
            || now.abs_diff(unknown.polled) > self.timing.samples(POLL_PERIOD_S);
        if is_poll_due {
            return unknown.plan_poll(walk, selector, commands);
        }
        let history = &unknown.history;
        unknown.beam.take_if(|_| selector.is_omni());
        commands.beam =
            unknown.beam.get_or_insert_with(|| selector.at(history, Some(UNKNOWN_SLOT))).clone();
        if unknown.resolved.is_none() {
            match unknown.walk.next() {
                Progress::Ask(mask_probe) => {
                    unknown.walk.put(mask_probe, commands);
                    return commands.query(
                        Sel::NotSl,
                        Purpose::Ask,
                        Task::MaskProbe { walk, mask_probe },
                    );
                }
                Progress::Resolved { id, pc } => unknown.resolved = Some((id, pc)),
                Progress::Lost => return self.end_walk(),
            }
        }
        if let Some((id, pc)) = &unknown.resolved {
            commands.set_sl(id, Some(*pc));
            commands.choose_tag(id, Some(*pc));
            let purpose = Purpose::Poll { tag: Some(id.clone()), row: None, probe: 0, probes: 1 };
            commands.query(Sel::All, purpose, Task::Confirm { walk });
        }
    }

    pub fn hear(&mut self, task: Task, beam: &Beam, report: &Report, poll_list: &mut PollList) {
        let (answer, current) = (report.answer, self.walks);
        let Some(unknown) = &mut self.unknown else {
            if matches!(task, Task::Search) && answer.has_reply() {
                let unheard =
                    poll_list.entries.iter().find(|entry| !entry.history.was_ever_heard());
                let listed = unheard.map(|entry| bank_of(&entry.id, None));
                self.unknown =
                    Some(UnknownTag::new(listed.as_ref().unwrap_or(&self.guess), beam, report));
            }
            return;
        };
        match task {
            Task::MaskProbe { walk, mask_probe } if walk == current && answer.has_reply() => {
                let had_crc = unknown.walk.crc().is_some();
                unknown.walk.confirm(mask_probe);
                unknown.silences = 0;
                // A known tag that has lost its mark is spelled at one question a word.
                let banks = poll_list.entries.iter().map(|entry| bank_of(&entry.id, entry.pc));
                let crc = unknown.walk.crc().filter(|_| !had_crc);
                if let Some(bank) =
                    crc.and_then(|crc| { banks }.find(|bank| bank.words().next() == Some(crc)))
                {
                    unknown.walk.guess(&bank);
                }
            }
            Task::MaskProbe { walk, .. } if walk == current => unknown.silences += 1,
            Task::UnknownTag { walk, probe } if walk == current => {
                let was_missing = unknown.history.misses > 0;
                unknown.history.polled(probe, beam, report);
                if probe == 0 {
                    unknown.is_alone = matches!(answer, Answer::Rn16(_));
                    unknown.wants_training |= was_missing && unknown.is_alone;
                }
                (unknown.beam, unknown.silences) = (None, 0);
                let patience = if unknown.walk.crc().is_some() {
                    GIVE_UP_AFTER_MISSES
                } else {
                    GIVE_UP_EARLY_AFTER_MISSES
                };
                if unknown.history.misses >= patience {
                    self.end_walk();
                }
            }
            Task::Confirm { walk } if walk == current => {
                match (&report.tag, answer, &unknown.resolved) {
                    (Some((row, id)), Answer::Rn16(_), &Some((_, pc))) => {
                        let index = poll_list.enlist(*row, id);
                        let entry = &mut poll_list.entries[index];
                        entry.pc = Some(pc);
                        entry.has_sl = true;
                        entry.history.answered(beam);
                        self.guess = bank_of(id, Some(pc));
                        self.end_walk();
                    }
                    _ if unknown.refusals == CONFIRMATIONS => self.end_walk(),
                    _ => {
                        (unknown.refusals, unknown.beam) = (
                            unknown.refusals + 1,
                            Some(beam.clone()).filter(|_| answer == Answer::Lost),
                        )
                    }
                }
            }
            _ => {}
        }
    }

    fn end_walk(&mut self) {
        (self.unknown, self.walks, self.eager_searches) =
            (None, self.walks.wrapping_add(1), EAGER_SEARCHES);
    }

    fn plan_search(
        &mut self,
        poll_list: &mut PollList,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) {
        let now = selector.time;
        commands.beam = selector.sweeping();
        let is_stale =
            |sl_cleared: Time| now.abs_diff(sl_cleared) > self.timing.samples(CLEAR_SL_PERIOD_S);
        let is_alone = !poll_list.any_has_sl();
        if is_alone || poll_list.sl_cleared.is_none_or(is_stale) {
            poll_list.clear_all_sl(now, commands);
            if !is_alone {
                return;
            }
        }
        commands.choose(0, &[]);
        commands.query(Sel::NotSl, Purpose::Ask, Task::Search);
        (self.searched, self.eager_searches) = (now, self.eager_searches.saturating_sub(1));
    }
}

impl UnknownTag {
    fn new(guess: &BankBits, beam: &Beam, report: &Report) -> Self {
        let is_alone = matches!(report.answer, Answer::Rn16(_));
        let mut history = LinkHistory::default();
        history.answered(beam);
        Self {
            walk: EpcTreeSearch::new(guess),
            history,
            beam: None,
            polled: report.end,
            is_alone,
            wants_training: is_alone,
            silences: 0,
            resolved: None,
            refusals: 0,
        }
    }

    fn plan_poll(&mut self, walk: u32, selector: &mut BeamSelector, commands: &mut CommandQueue) {
        let (name, base) = (self.walk.name(), selector.at(&self.history, Some(UNKNOWN_SLOT)));
        (self.polled, self.silences, commands.beam) = (selector.time, 0, base.clone());
        commands.choose(0, &name);
        let probes = if self.history.misses == 0 && (self.is_alone || name.len() >= MIN_NAME_BITS) {
            selector.antennas()
        } else {
            1
        };
        // A tag that has been spelled is marked by each try to confirm it.
        let sel = if self.resolved.is_some() { Sel::All } else { Sel::NotSl };
        for probe in 0..probes {
            if probe > 0 {
                commands.beam = selector.probe(&base, probe, &self.history);
            }
            commands.query(
                sel,
                Purpose::Poll { tag: None, row: None, probe, probes },
                Task::UnknownTag { walk, probe },
            );
        }
    }
}
