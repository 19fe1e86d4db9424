//! Finds unknown tags without a fast turnaround: searches for one, keeps it powered while its EPC
//! is [walked](super::walk), and confirms the result.

use scatterbeam_dsp::gen2::Sel;
use scatterbeam_hal::Time;

use super::aim::{Aim, Contact};
use super::roster::Roster;
use super::script::{BankBits, Script, Task, bank_of};
use super::walk::{Progress, Walk};
use crate::link::gen2::exchange::Purpose;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, Id, STRANGER, Timing};

/// Searches come back to back at the start and after each walk, and then one in this long.
const EAGER_SEARCHES: u32 = 6;
const SEARCH_PERIOD_S: f64 = 0.1;
/// The marks are made anew this often, in case another reader has set SL in tags unknown to this one.
const UNMARK_PERIOD_S: f64 = 10.0;
/// The stranger is called, and its beam trained, after this long or this many silent questions.
const CALL_PERIOD_S: f64 = 0.1;
const SILENT_QUESTIONS: u32 = 7;
/// With a shorter name than this, a call that has reached several tags has no probes.
const LEAST_NAME_BITS: usize = 4;
/// The calls that a stranger may miss in a row: before its CRC is known, and after.
const EARLY_PATIENCE: u32 = 10;
const PATIENCE: u32 = 24;
/// A known tag that is not marked gets this many calls before a search may run into it.
const MARKING_CALLS: u32 = 6;
const CONFIRMATIONS: u32 = 8;

pub struct Discovery {
    timing: Timing,
    stranger: Option<Stranger>,
    walks: u32,
    /// The bank of the tag last found, which the next may resemble.
    guess: BankBits,
    eager_searches: u32,
    searched: Time,
}

struct Stranger {
    walk: Walk,
    contact: Contact,
    /// The beam of its questions, which is chosen anew after each call.
    beam: Option<Beam>,
    called: Time,
    silences: u32,
    /// Whether the last call reached one tag only, and whether the next should come at once.
    is_alone: bool,
    wants_training: bool,
    /// Once it is spelled: its EPC and PC, and how many calls by them went unanswered.
    spelled: Option<(Id, u16)>,
    refusals: u32,
}

impl Discovery {
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            stranger: None,
            walks: 0,
            guess: bank_of(&Id([0; 6].into_iter().collect()), None),
            eager_searches: EAGER_SEARCHES,
            searched: 0,
        }
    }

    pub fn is_walking(&self) -> bool {
        self.stranger.is_some()
    }

    /// Whether there is anything to do. A search waits until the known tags are marked.
    pub fn is_due(&self, now: Time, roster: &Roster) -> bool {
        let waited = now.abs_diff(self.searched) > self.timing.samples(SEARCH_PERIOD_S);
        let is_alone = roster.present().next().is_none();
        let is_marked = roster
            .entries
            .iter()
            .all(|entry| entry.is_marked || entry.contact.misses >= MARKING_CALLS);
        self.is_walking() || is_marked && (self.eager_searches > 0 || waited || is_alone)
    }

    pub fn plan(&mut self, roster: &mut Roster, aim: &mut Aim, script: &mut Script) {
        let (now, walk) = (aim.time, self.walks);
        let Some(stranger) = &mut self.stranger else {
            return self.plan_search(roster, aim, script);
        };
        let is_call_due = stranger.contact.misses > 0
            || std::mem::take(&mut stranger.wants_training)
            || stranger.silences >= SILENT_QUESTIONS
            || now.abs_diff(stranger.called) > self.timing.samples(CALL_PERIOD_S);
        if is_call_due {
            return stranger.plan_call(walk, aim, script);
        }
        let contact = &stranger.contact;
        stranger.beam.take_if(|_| aim.is_omni());
        script.beam = stranger.beam.get_or_insert_with(|| aim.at(contact, Some(STRANGER))).clone();
        if stranger.spelled.is_none() {
            match stranger.walk.next() {
                Progress::Ask(question) => {
                    stranger.walk.put(question, script);
                    return script.query(
                        Sel::NotSl,
                        Purpose::Ask,
                        Task::Question { walk, question },
                    );
                }
                Progress::Spelled { id, pc } => stranger.spelled = Some((id, pc)),
                Progress::Lost => return self.end_walk(),
            }
        }
        if let Some((id, pc)) = &stranger.spelled {
            script.mark(id, Some(*pc));
            script.choose_tag(id, Some(*pc));
            let purpose = Purpose::Call { tag: Some(id.clone()), probe: 0, probes: 1 };
            script.query(Sel::All, purpose, Task::Confirm { walk });
        }
    }

    pub fn hear(&mut self, task: Task, beam: &Beam, report: &Report, roster: &mut Roster) {
        let (answer, current) = (report.answer, self.walks);
        let Some(stranger) = &mut self.stranger else {
            if matches!(task, Task::Search) && answer.is_someone() {
                let unheard = roster.entries.iter().find(|entry| !entry.contact.was_ever_heard());
                let listed = unheard.map(|entry| bank_of(&entry.id, None));
                self.stranger =
                    Some(Stranger::new(listed.as_ref().unwrap_or(&self.guess), beam, report));
            }
            return;
        };
        match task {
            Task::Question { walk, question } if walk == current && answer.is_someone() => {
                let had_crc = stranger.walk.crc().is_some();
                stranger.walk.affirm(question);
                stranger.silences = 0;
                // A known tag that has lost its mark is spelled at one question a word.
                let banks = roster.entries.iter().map(|entry| bank_of(&entry.id, entry.pc));
                let crc = stranger.walk.crc().filter(|_| !had_crc);
                if let Some(bank) =
                    crc.and_then(|crc| { banks }.find(|bank| bank.words().next() == Some(crc)))
                {
                    stranger.walk.guess(&bank);
                }
            }
            Task::Question { walk, .. } if walk == current => stranger.silences += 1,
            Task::Stranger { walk, probe } if walk == current => {
                let was_missing = stranger.contact.misses > 0;
                stranger.contact.called(probe, beam, report);
                if probe == 0 {
                    stranger.is_alone = matches!(answer, Answer::Rn16(_));
                    stranger.wants_training |= was_missing && stranger.is_alone;
                }
                (stranger.beam, stranger.silences) = (None, 0);
                let patience =
                    if stranger.walk.crc().is_some() { PATIENCE } else { EARLY_PATIENCE };
                if stranger.contact.misses >= patience {
                    self.end_walk();
                }
            }
            Task::Confirm { walk } if walk == current => {
                match (&report.tag, answer, &stranger.spelled) {
                    (Some((place, id)), Answer::Rn16(_), &Some((_, pc))) => {
                        let index = roster.enrol(*place, id);
                        let entry = &mut roster.entries[index];
                        (entry.pc, entry.is_marked, entry.heard) = (Some(pc), true, report.end);
                        entry.contact.answered(beam);
                        self.guess = bank_of(id, Some(pc));
                        self.end_walk();
                    }
                    _ if stranger.refusals == CONFIRMATIONS => self.end_walk(),
                    _ => {
                        (stranger.refusals, stranger.beam) = (
                            stranger.refusals + 1,
                            Some(beam.clone()).filter(|_| answer == Answer::Lost),
                        )
                    }
                }
            }
            _ => {}
        }
    }

    fn end_walk(&mut self) {
        (self.stranger, self.walks, self.eager_searches) =
            (None, self.walks.wrapping_add(1), EAGER_SEARCHES);
    }

    fn plan_search(&mut self, roster: &mut Roster, aim: &mut Aim, script: &mut Script) {
        let now = aim.time;
        script.beam = aim.sweeping();
        let is_stale =
            |unmarked: Time| now.abs_diff(unmarked) > self.timing.samples(UNMARK_PERIOD_S);
        let is_alone = roster.present().next().is_none();
        if is_alone || roster.unmarked.is_none_or(is_stale) {
            roster.unmark_all(now, script);
            if !is_alone {
                return;
            }
        }
        script.choose(0, &[]);
        script.query(Sel::NotSl, Purpose::Ask, Task::Search);
        (self.searched, self.eager_searches) = (now, self.eager_searches.saturating_sub(1));
    }
}

impl Stranger {
    fn new(guess: &BankBits, beam: &Beam, report: &Report) -> Self {
        let is_alone = matches!(report.answer, Answer::Rn16(_));
        let mut contact = Contact::default();
        contact.answered(beam);
        Self {
            walk: Walk::new(guess),
            contact,
            beam: None,
            called: report.end,
            is_alone,
            wants_training: is_alone,
            silences: 0,
            spelled: None,
            refusals: 0,
        }
    }

    fn plan_call(&mut self, walk: u32, aim: &mut Aim, script: &mut Script) {
        let (name, base) = (self.walk.name(), aim.at(&self.contact, Some(STRANGER)));
        (self.called, self.silences, script.beam) = (aim.time, 0, base.clone());
        script.choose(0, &name);
        let probes = if self.contact.misses == 0 && (self.is_alone || name.len() >= LEAST_NAME_BITS)
        {
            aim.antennas()
        } else {
            1
        };
        // A tag that has been spelled is marked by each try to confirm it.
        let sel = if self.spelled.is_some() { Sel::All } else { Sel::NotSl };
        for probe in 0..probes {
            if probe > 0 {
                script.beam = aim.probe(&base, probe, &self.contact);
            }
            script.query(
                sel,
                Purpose::Call { tag: None, probe, probes },
                Task::Stranger { walk, probe },
            );
        }
    }
}
