//! The state machine of a Gen2 tag, and its flags.

use rand::RngExt;
use scatterbeam_dsp::gen2::{
    Command, Flag, Query, Read, Reply, ReplyBits, Sel, Select, SelectTarget, Session, Step,
};

use super::Memory;
use crate::sim::Generator;

/// The error code of a Read beyond the end of a bank.
const MEMORY_OVERRUN: u8 = 0x03;
/// A slot counter has 15 bits, and rolls over.
const SLOT_MASK: u16 = 0x7FFF;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Ready,
    Arbitrate,
    Reply,
    Acknowledged,
    /// No password is set, so this stands for `secured` too.
    Open,
}

pub struct Chip {
    memory: Memory,
    rng: Generator,
    state: State,
    inventoried: [Flag; 4],
    selected: bool,
    /// How long S1 stays at B, and when it last went there.
    s1_lasts_s: f64,
    s1_set_s: f64,
    /// How long S2, S3 and SL last without power.
    retention_s: f64,
    session: Session,
    q: u8,
    slot: u16,
    /// The RN16, and once open the handle.
    key: u16,
}

impl Chip {
    pub fn new(memory: Memory, mut rng: Generator) -> Self {
        Self {
            memory,
            state: State::Ready,
            inventoried: [Flag::A; 4],
            selected: false,
            s1_lasts_s: rng.random_range(0.5..5.0),
            s1_set_s: 0.0,
            retention_s: rng.random_range(2.0..20.0),
            session: Session::S0,
            q: 0,
            slot: 0,
            key: 0,
            rng,
        }
    }

    /// Starts after `dark_s` without power.
    pub fn power_up(&mut self, dark_s: f64) {
        (self.state, self.inventoried[Session::S0 as usize]) = (State::Ready, Flag::A);
        if dark_s > self.retention_s {
            self.inventoried[Session::S2 as usize..].fill(Flag::A);
            self.selected = false;
        }
    }

    /// Whether it has replied, and T2 limits how long it waits for the next command.
    pub fn is_waiting(&self) -> bool {
        matches!(self.state, State::Reply | State::Acknowledged)
    }

    /// Whether it has replied in a round of one slot.
    pub fn is_in_round_of_one(&self) -> bool {
        self.is_waiting() && self.q == 0
    }

    /// Whether `command` repeats its RN16 or its handle, and so shows that the reader heard it.
    pub fn is_named_by(&self, command: &Command) -> bool {
        let key = match command {
            Command::Ack { rn16 } | Command::ReqRn { rn16 } => *rn16,
            Command::Read(read) => read.handle,
            _ => return false,
        };
        key == self.key && (self.is_waiting() || self.state == State::Open)
    }

    /// T2 has run out since its last reply.
    pub fn time_out(&mut self) {
        if self.is_waiting() {
            self.state = State::Arbitrate;
        }
    }

    pub fn obey(&mut self, command: &Command, now_s: f64) -> Option<Reply> {
        if now_s > self.s1_set_s + self.s1_lasts_s {
            self.inventoried[Session::S1 as usize] = Flag::A;
        }
        match (command, self.state) {
            (Command::Select(select), _) => self.select(select, now_s),
            (Command::Query(query), _) => return self.query(query, now_s),
            (_, State::Ready) => {}
            (Command::QueryRep { session } | Command::QueryAdjust { session, .. }, state) => {
                return (*session == self.session)
                    .then(|| self.next_slot(command, state, now_s))?;
            }
            (_, State::Arbitrate) => {}
            (&Command::Ack { rn16 }, state) if rn16 == self.key => {
                self.state = if state == State::Open { state } else { State::Acknowledged };
                return Some(self.memory.identity());
            }
            (&Command::ReqRn { rn16 }, state @ (State::Acknowledged | State::Open)) => {
                let fresh = (rn16 == self.key).then(|| self.rng.random())?;
                if state == State::Acknowledged {
                    (self.state, self.key) = (State::Open, fresh);
                }
                return Some(Reply::Handle(fresh));
            }
            (Command::Read(read), State::Open) => {
                return (read.handle == self.key).then(|| self.read(read));
            }
            _ => self.state = State::Arbitrate,
        }
        None
    }

    fn select(&mut self, select: &Select, now_s: f64) {
        self.state = State::Ready;
        let session = (select.target != SelectTarget::Sl).then_some(select.target as usize);
        let was_set = session.map_or(self.selected, |session| self.inventoried[session] == Flag::A);
        let is_set =
            match (select.action, self.memory.matches(select.bank, select.pointer, &select.mask)) {
                (0 | 1, true) | (4 | 6, false) => true,
                (4 | 5, true) | (0 | 2, false) => false,
                (3, true) | (7, false) => !was_set,
                _ => return,
            };
        match session {
            Some(session) => self.set_flag(session, if is_set { Flag::A } else { Flag::B }, now_s),
            None => self.selected = is_set,
        }
    }

    fn query(&mut self, query: &Query, now_s: f64) -> Option<Reply> {
        if query.session == self.session {
            self.leave_if_read(now_s);
        }
        let is_addressed = match query.sel {
            Sel::Sl => self.selected,
            Sel::NotSl => !self.selected,
            Sel::All | Sel::AlsoAll => true,
        };
        (self.state, self.session, self.q) = (State::Ready, query.session, query.q);
        (is_addressed && self.inventoried[query.session as usize] == query.target)
            .then(|| self.draw_slot())?
    }

    fn next_slot(&mut self, command: &Command, state: State, now_s: f64) -> Option<Reply> {
        if self.leave_if_read(now_s) {
            return None;
        }
        if let Command::QueryAdjust { step, .. } = command {
            self.q = match step {
                Step::Up => (self.q + 1).min(15),
                Step::Same => self.q,
                Step::Down => self.q.saturating_sub(1),
            };
            return self.draw_slot();
        }
        if state == State::Reply {
            self.state = State::Arbitrate;
            return None;
        }
        self.enter_slot(self.slot.wrapping_sub(1) & SLOT_MASK)
    }

    /// A tag that has been acknowledged flips its flag, and leaves the round.
    fn leave_if_read(&mut self, now_s: f64) -> bool {
        let was_read = matches!(self.state, State::Acknowledged | State::Open);
        if was_read {
            let session = self.session as usize;
            let flipped = if self.inventoried[session] == Flag::A { Flag::B } else { Flag::A };
            self.set_flag(session, flipped, now_s);
            self.state = State::Ready;
        }
        was_read
    }

    fn set_flag(&mut self, session: usize, flag: Flag, now_s: f64) {
        self.inventoried[session] = flag;
        if session == Session::S1 as usize {
            self.s1_set_s = now_s;
        }
    }

    fn draw_slot(&mut self) -> Option<Reply> {
        let slot = self.rng.random_range(0..1u16 << self.q);
        self.enter_slot(slot)
    }

    fn enter_slot(&mut self, slot: u16) -> Option<Reply> {
        (self.slot, self.state) = (slot, State::Arbitrate);
        (slot == 0).then(|| {
            (self.state, self.key) = (State::Reply, self.rng.random());
            Reply::Rn16(self.key)
        })
    }

    fn read(&self, read: &Read) -> Reply {
        match self.memory.read(read.bank, read.pointer, read.words) {
            Some(words) => Reply::Data { data: ReplyBits::from_words(words), handle: self.key },
            None => Reply::Error { code: MEMORY_OVERRUN, handle: self.key },
        }
    }
}

#[cfg(test)]
mod tests;
