//! The known tags: whose turn it is to be called, and who answers together.

use arrayvec::ArrayVec;
use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::gen2::Sel;
use scatterbeam_hal::Time;

use super::aim::{Aim, Contact};
use super::script::{Script, Task};
use crate::config::Config;
use crate::link::gen2::exchange::Purpose;
use crate::link::gen2::receive::PATIENCE;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, Id, MOST_TAGS, Mode, Timing};

/// A tag that has missed twice the receiver's patience is called only now and then: one of all
/// such tags in this long, while there are others to serve.
const RECALL_S: f64 = 0.1;
/// While the inventory reads a tag that the beam does not serve, it is called only after this long.
const OVERDUE_S: f64 = 2.0;
/// The Queries for which a chorus is chosen.
const CHORUS_QUERIES: usize = 16;
/// Choruses that keep failing, as those of moving tags do, come at most this many rounds apart.
const LONGEST_REST: u32 = 15;

pub struct Entry {
    pub id: Id,
    pub pc: Option<u16>,
    /// In the receiver's list.
    place: usize,
    pub contact: Contact,
    /// Whether its SL is believed to be set.
    pub is_marked: bool,
    pub heard: Time,
    /// How often the inventory may yet try to read its memory.
    pub memory_tries: u8,
}

pub struct Roster {
    pub entries: Vec<Entry>,
    served: usize,
    timing: Timing,
    /// The index whose turn is next, among all tags and among the lost ones.
    turn: usize,
    lost_turn: usize,
    recalled: Time,
    /// The tag that the latest Selects chose, while it keeps answering.
    chosen: Option<usize>,
    was_unclear: bool,
    /// How many tags may answer together; fewer than two, and none do.
    chorus_limit: usize,
    chorus_turn: usize,
    /// The rounds that are to pass without a chorus: now, and after the next that fails.
    chorus_rest: u32,
    next_rest: u32,
    /// When every tag's SL was last cleared.
    pub unmarked: Option<Time>,
    /// The beam about which the chosen tag was probed, while the last probe's report is awaited.
    probed: Option<Beam>,
}

impl Roster {
    pub fn new(config: &Config, timing: Timing) -> Self {
        let mut roster = Self {
            entries: Vec::with_capacity(MOST_TAGS),
            served: config.served_places(),
            timing,
            turn: 0,
            lost_turn: 0,
            recalled: 0,
            chosen: None,
            was_unclear: false,
            chorus_limit: config.gen2.together.min(config.radio.rx_antennas),
            chorus_turn: 0,
            chorus_rest: 0,
            next_rest: 0,
            unmarked: None,
            probed: None,
        };
        for (place, tag) in config.tags.iter().enumerate() {
            roster.enrol(place, &Id::parse(&tag.id).unwrap_or_default());
        }
        roster
    }

    /// The index of a tag that the receiver has placed.
    pub fn enrol(&mut self, place: usize, id: &Id) -> usize {
        self.entries.iter().position(|entry| entry.place == place).unwrap_or_else(|| {
            let (id, contact) = (id.clone(), Contact::default());
            let entry =
                Entry { id, pc: None, place, contact, is_marked: false, heard: 0, memory_tries: 6 };
            self.entries.push(entry);
            self.entries.len() - 1
        })
    }

    /// The tags that have answered lately.
    pub fn present(&self) -> impl Iterator<Item = &Entry> {
        self.entries
            .iter()
            .filter(|entry| entry.contact.was_ever_heard() && entry.contact.misses < PATIENCE)
    }

    /// Adds the Select that clears every tag's SL, after all commands that began before `now`.
    pub fn unmark_all(&mut self, now: Time, script: &mut Script) {
        script.unmark_all();
        self.entries.iter_mut().for_each(|entry| entry.is_marked = false);
        self.unmarked = Some(now);
    }

    /// Other Selects, or a gap, have come since the last call.
    pub fn forget_choice(&mut self) {
        self.chosen = None;
    }

    /// Adds the next call or chorus to `script`, if any is due. With `marks`, a call marks its tag.
    pub fn plan(&mut self, mode: Mode, marks: bool, aim: &mut Aim, script: &mut Script) -> bool {
        let is_lost = |entry: &Entry| entry.contact.misses >= 2 * PATIENCE;
        let (now, count) = (aim.time, self.entries.len());
        let is_wanted = |entry: &Entry| {
            let is_overdue = now.abs_diff(entry.heard) > self.timing.samples(OVERDUE_S);
            !is_lost(entry) && (mode == Mode::Select || entry.place < self.served || is_overdue)
        };
        let wanted_from = |turn| (turn..count).find(|&index| is_wanted(&self.entries[index]));
        let (this_round, next_round) = (wanted_from(self.turn), wanted_from(0));
        let is_recall_due = next_round.is_none() && mode == Mode::Select
            || now.abs_diff(self.recalled) > self.timing.samples(RECALL_S);
        let lost = (0..count)
            .map(|step| (self.lost_turn + step) % count)
            .find(|&index| is_lost(&self.entries[index]));
        let index = if let Some(index) = lost.filter(|_| is_recall_due) {
            (self.lost_turn, self.recalled) = (index + 1, now);
            index
        } else if this_round.is_none()
            && std::mem::take(&mut self.turn) > 0
            && self.plan_chorus(aim, script)
        {
            return true;
        } else if let Some(index) = this_round.or(next_round) {
            self.turn = index + 1;
            index
        } else {
            return false;
        };
        self.plan_call(index, marks, aim, script);
        true
    }

    pub fn hear(&mut self, index: usize, probe: usize, marks: bool, beam: &Beam, report: &Report) {
        let entry = &mut self.entries[index];
        entry.contact.called(probe, beam, report);
        if probe + 1 == beam.len() && self.chosen == Some(index) {
            self.probed = None;
        }
        if matches!(report.answer, Answer::Rn16(_)) {
            entry.heard = report.end;
            // A report may still have been in flight when its mark was cleared again.
            entry.is_marked |= marks && self.unmarked.is_none_or(|time| report.start >= time);
        }
        // One unclear reply is most likely a fade. Two may be another tag that is still chosen.
        let was_unclear =
            std::mem::replace(&mut self.was_unclear, report.answer == Answer::Garbled);
        if !report.answer.is_someone() || was_unclear && self.was_unclear {
            self.chosen.take_if(|chosen| *chosen == index);
        }
        // One that has been away may have lost its SL.
        entry.is_marked &= entry.contact.misses < PATIENCE;
    }

    /// A chorus that fails is cut short: its channels have moved, or a tag has lost power.
    pub fn hear_chorus(&mut self, answer: Answer, script: &mut Script) {
        if answer == Answer::Separated {
            self.next_rest = 0;
        } else if script.drop_chorus() {
            (self.chorus_rest, self.next_rest) =
                (self.next_rest, (2 * self.next_rest + 1).min(LONGEST_REST));
        }
    }

    fn plan_call(&mut self, index: usize, marks: bool, aim: &mut Aim, script: &mut Script) {
        let Entry { id, pc, place, contact, is_marked, .. } = &self.entries[index];
        let (is_served, marks) = (*place < self.served, marks && !is_marked);
        // Probes about a beam that is about to be bettered would teach little.
        let held = self.probed.clone().filter(|_| self.chosen == Some(index));
        let is_waiting = held.is_some();
        let base = held.unwrap_or_else(|| aim.at(contact, is_served.then_some(*place)));
        script.beam = base.clone();
        if marks {
            script.mark(id, *pc);
        }
        if self.chosen.replace(index) != Some(index) || contact.misses > 0 {
            script.choose_tag(id, *pc);
        }
        let is_there = contact.misses == 0 && contact.was_ever_heard();
        let probes = if is_served && is_there && !is_waiting { aim.antennas() } else { 1 };
        self.probed = (probes > 1 || is_waiting).then(|| base.clone());
        for probe in 0..probes {
            if probe > 0 {
                script.beam = aim.probe(&base, probe, contact);
            }
            let purpose = Purpose::Call { tag: Some(id.clone()), probe, probes };
            script.query(Sel::All, purpose, Task::Visit { index, probe, marks });
        }
    }

    fn plan_chorus(&mut self, aim: &mut Aim, script: &mut Script) -> bool {
        if self.chorus_rest > 0 {
            self.chorus_rest -= 1;
            return false;
        }
        let room = self.chorus_limit;
        let trained = self
            .entries
            .iter()
            .filter(|entry| entry.place < self.served && entry.contact.is_trained());
        let count = trained.clone().count();
        if room.min(count) < 2 {
            return false;
        }
        let members = trained.cycle().skip(self.chorus_turn % count).take(room.min(count));
        self.chorus_turn += room;
        script.beam = aim.serving();
        script.dismiss();
        members.clone().for_each(|entry| script.include(&entry.id, entry.pc));
        let places: ArrayVec<_, MAX_TAGS> = members.map(|entry| entry.place as u8).collect();
        for _ in 0..CHORUS_QUERIES {
            script.query(Sel::All, Purpose::Chorus { places: places.clone() }, Task::Chorus);
        }
        self.chosen = None;
        true
    }
}
