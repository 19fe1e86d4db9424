//! The standard inventory: framed slotted ALOHA with the Q algorithm, then ACK, and Req_RN and Read
//! for each new tag.
//!
//! A *pass* is the rounds that move every tag's inventoried flag from one value to the other, and
//! passes alternate (dual target). Its rounds have different beams, so that a tag in the null of
//! one is read under another.

use scatterbeam_dsp::gen2::{Bank, Command, Flag, Read, Session, Step};
use scatterbeam_hal::Time;

use super::beam_selector::BeamSelector;
use super::commands::{CommandQueue, Task};
use super::poll::PollList;
use crate::beam::TagBeamTable;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, LinkTiming};
use crate::messages::Purpose;
use crate::params::Gen2Params;

/// The Q algorithm's steps: what an empty slot takes from the fractional Q, and a collision adds.
/// Throughput peaks at one tag a slot, where 1/e of slots are empty and 1 - 2/e collide. Steps in
/// the ratio 1/(e - 2) = 1.39 balance there. Both are within the standard's typical 0.1 to 0.5.
const EMPTY_STEP: f64 = 0.25;
const COLLISION_STEP: f64 = 0.35;
const MAX_Q: f64 = Gen2Params::MAX_Q as f64;
/// The empty rounds in a row that end a pass which has found new tags. A tag that one random beam
/// in four wakes is missed by them all once in 100.
const EMPTY_ROUNDS_AFTER_NEW_TAGS: u32 = 16;
/// The same for a pass that has not read all the present tags. It is short, since every pass pays
/// it until a tag that has left counts as gone.
const EMPTY_ROUNDS_AFTER_TOO_FEW: u32 = 4;
/// Even a pass that has read all present tags adds a round under a wake-up beam, if none with its
/// target has for this long. It bounds the wait between tries at a new tag in a null.
const SWEEP_PERIOD_S: f64 = 0.2;
/// A pass whose rounds are never empty, as under interference, ends after this many.
const MAX_ROUNDS: u32 = 256;

/// The command that is on its way, or is to be sent next.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// Query, QueryRep or QueryAdjust.
    Slot,
    Ack(u16),
    /// Req_RN. This and the next carry the tag's index in the poll list.
    Handle {
        index: usize,
        rn16: u16,
    },
    Read {
        index: usize,
        handle: u16,
        bank: Bank,
        words: u8,
    },
    Nak,
}

#[derive(Default)]
struct Pass {
    rounds: u32,
    empty_rounds: u32,
    read: usize,
    has_new_tags: bool,
}

struct Round {
    q: u8,
    slots_left: u32,
    /// Whether a tag answered, and whether one that did is still to be read.
    has_replies: bool,
    is_unfinished: bool,
    stage: Stage,
    is_waiting: bool,
}

pub struct Inventory {
    timing: LinkTiming,
    session: Session,
    tid_words: u8,
    user_words: u8,
    target: Flag,
    q: f64,
    pass: Pass,
    round: Option<Round>,
    /// When a pass with each target last swept.
    swept: [Time; 2],
    /// How many tags a pass can expect to read.
    present: usize,
}

impl Inventory {
    pub fn new(params: &Gen2Params, timing: LinkTiming) -> Self {
        Self {
            timing,
            session: params.session,
            tid_words: params.tid_words,
            user_words: params.user_words,
            target: Flag::A,
            q: params.q.into(),
            pass: Pass { has_new_tags: true, ..Pass::default() },
            round: None,
            swept: [0; 2],
            present: 0,
        }
    }

    /// Whether nothing else may be sent now: within a round, or while new tags are turning up.
    pub fn is_busy(&self) -> bool {
        self.round.is_some() || self.is_finding_new_tags()
    }

    pub fn is_finding_new_tags(&self) -> bool {
        self.pass.has_new_tags
    }

    pub fn set_present(&mut self, present: usize) {
        self.present = present;
    }

    pub fn interrupt(&mut self) {
        self.round = None;
    }

    /// Adds the next command to `commands`, unless it must wait for a report.
    pub fn plan(
        &mut self,
        poll_list: &PollList,
        selector: &mut BeamSelector,
        commands: &mut CommandQueue,
    ) {
        let Some(round) = &mut self.round else { return self.begin_round(selector, commands) };
        if round.is_waiting {
            return;
        }
        let (session, wanted_q) = (self.session, self.q.round() as u8);
        let (command, purpose) = match round.stage {
            Stage::Slot if wanted_q != round.q => {
                let (step, q) = if wanted_q > round.q {
                    (Step::Up, round.q + 1)
                } else {
                    (Step::Down, round.q - 1)
                };
                round.q = q;
                round.slots_left = (1 << q) - 1;
                (Command::QueryAdjust { session, step }, Purpose::Slot)
            }
            Stage::Slot => {
                round.slots_left = round.slots_left.saturating_sub(1);
                (Command::QueryRep { session }, Purpose::Slot)
            }
            Stage::Ack(rn16) => (Command::Ack { rn16 }, Purpose::Ack),
            Stage::Handle { rn16, .. } => (Command::ReqRn { rn16 }, Purpose::Handle),
            Stage::Read { index, handle, bank, words } => {
                let tag = poll_list.entries[index].id.clone();
                (
                    Command::Read(Read { bank, pointer: 0, words, handle }),
                    Purpose::Read { tag, bank, words },
                )
            }
            Stage::Nak => {
                round.stage = Stage::Slot;
                round.is_unfinished = true;
                return commands.push(Command::Nak, Purpose::Nak, None);
            }
        };
        round.is_waiting = true;
        commands.push(command, purpose, Some(Task::Inventory));
    }

    pub fn on_report(
        &mut self,
        beam: &Beam,
        report: &Report,
        poll_list: &mut PollList,
        beams: &mut TagBeamTable,
    ) {
        let Some(stage) = self.round.as_ref().map(|round| round.stage) else { return };
        let next = match (stage, report.answer, &report.tag) {
            (_, Answer::Lost, _) => return self.interrupt(),
            (Stage::Slot, Answer::Rn16(rn16), _) => Stage::Ack(rn16),
            (Stage::Slot, answer, _) => return self.end_slot(answer, report.end),
            (Stage::Ack(rn16), Answer::Epc { pc }, Some((row, id))) => {
                let index = poll_list.register(*row, id);
                let entry = &mut poll_list.entries[index];
                self.pass.has_new_tags |= entry.pc.is_none();
                entry.pc = Some(pc);
                self.pass.read += 1;
                if entry.history.misses > 0 || !beams.of(entry.history.key).is_trained {
                    entry.history.record_reply(beam, beams);
                }
                let wants_memory =
                    entry.memory_tries > 0 && self.tid_words.max(self.user_words) > 0;
                entry.memory_tries = entry.memory_tries.saturating_sub(1);
                if wants_memory { Stage::Handle { index, rn16 } } else { Stage::Slot }
            }
            (Stage::Ack(_), Answer::Epc { .. }, None) => Stage::Slot,
            (Stage::Handle { index, .. }, Answer::Handle(handle), _) => {
                self.next_read(index, handle, Bank::Tid, self.tid_words, poll_list)
            }
            (Stage::Read { index, handle, bank, .. }, Answer::Data, _) => {
                self.next_read(index, handle, bank, 0, poll_list)
            }
            // A memory overrun: the next lower even number of words is tried.
            (Stage::Read { index, handle, bank, words }, Answer::Refused, _) => {
                self.next_read(index, handle, bank, (words - 1) & !1, poll_list)
            }
            _ => Stage::Nak,
        };
        if let Some(round) = &mut self.round {
            round.stage = next;
            round.is_waiting = false;
            round.has_replies = true;
        }
    }

    /// The Read of `words` words of `bank`, or with none, of what comes after it.
    fn next_read(
        &self,
        index: usize,
        handle: u16,
        bank: Bank,
        words: u8,
        poll_list: &mut PollList,
    ) -> Stage {
        match (bank, words) {
            (_, 1..) => Stage::Read { index, handle, bank, words },
            (Bank::Tid, 0) => self.next_read(index, handle, Bank::User, self.user_words, poll_list),
            _ => {
                poll_list.entries[index].memory_tries = 0;
                Stage::Slot
            }
        }
    }

    fn begin_round(&mut self, selector: &mut BeamSelector, commands: &mut CommandQueue) {
        let q = self.q.round() as u8;
        commands.beam =
            if self.pass.rounds == 0 { selector.serving() } else { selector.sweeping() };
        // A release would undo the pass so far, if that too is in S0.
        if self.session != Session::S0 {
            commands.release();
        }
        commands.push(
            Command::Query(commands.query_fields(self.session, self.target, q)),
            Purpose::Slot,
            Some(Task::Inventory),
        );
        self.pass.rounds += 1;
        self.round = Some(Round {
            q,
            slots_left: (1 << q) - 1,
            has_replies: false,
            is_unfinished: false,
            stage: Stage::Slot,
            is_waiting: true,
        });
    }

    /// A round ends only on a slot without an ACK, since a tag flips its flag at the next one.
    fn end_slot(&mut self, answer: Answer, now: Time) {
        let Some(round) = &mut self.round else { return };
        let collided = answer.has_reply();
        self.q = (self.q + if collided { COLLISION_STEP } else { -EMPTY_STEP }).clamp(0.0, MAX_Q);
        round.is_waiting = false;
        round.is_unfinished |= collided;
        let Some(round) = self.round.take_if(|round| round.slots_left == 0) else { return };

        let (pass, present) = (&mut self.pass, self.present);
        let is_empty = !round.has_replies && !round.is_unfinished;
        pass.empty_rounds = if is_empty { pass.empty_rounds + 1 } else { 0 };
        let swept = &mut self.swept[self.target as usize];
        if pass.rounds > 1 {
            *swept = now;
        }
        let is_over = if pass.has_new_tags {
            pass.empty_rounds >= EMPTY_ROUNDS_AFTER_NEW_TAGS
        } else if pass.read < present || present == 0 {
            pass.empty_rounds >= EMPTY_ROUNDS_AFTER_TOO_FEW
        } else {
            !round.is_unfinished && now.abs_diff(*swept) < self.timing.samples(SWEEP_PERIOD_S)
        };
        if is_over || pass.rounds >= MAX_ROUNDS {
            self.target = if self.target == Flag::A { Flag::B } else { Flag::A };
            // One slot for each tag.
            self.q = (present.max(1) as f64).log2().min(MAX_Q);
            self.pass = Pass::default();
        }
    }
}
