//! A Gen2 tag as the standard's state diagram has it, less its timing.
//!
//! It shares no logic with the reader: it lays out its own memory, and has its own CRC.

use rand::{Rng, RngExt};
use scatterbeam_dsp::gen2::{Bank, Command, Flag, Sel, Select, SelectTarget, Session, Step};

use crate::epc::EpcId;
use crate::link::gen2::report::Answer;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Ready,
    Arbitrate,
    Reply { rn16: u16 },
    Acknowledged { rn16: u16 },
    Open { handle: u16 },
}

#[derive(Clone)]
pub struct ModelTag {
    /// StoredCRC, StoredPC and EPC.
    pub bank: Vec<u16>,
    pub tid_words: u8,
    pub user_words: u8,
    pub sl: bool,
    is_powered: bool,
    inventoried: [Flag; 4],
    state: State,
    session: Session,
    q: u8,
    slot: u16,
}

impl ModelTag {
    /// Its PC has the user-memory indicator set, which a reader cannot guess from the EPC.
    pub fn new(epc: &[u16]) -> Self {
        let covered = [&[(epc.len() as u16) << 11 | 0x0400], epc].concat();
        Self {
            bank: [vec![crc16(&covered)], covered].concat(),
            tid_words: 6,
            user_words: 2,
            sl: false,
            is_powered: true,
            inventoried: [Flag::A; 4],
            state: State::Ready,
            session: Session::S0,
            q: 0,
            slot: 0,
        }
    }

    pub fn random(rng: &mut impl Rng, words: usize) -> Self {
        Self::new(&(0..words).map(|_| rng.random()).collect::<Vec<u16>>())
    }

    pub fn pc(&self) -> u16 {
        self.bank[1]
    }

    pub fn epc(&self) -> &[u16] {
        &self.bank[2..]
    }

    pub fn id(&self) -> EpcId {
        EpcId(self.epc().iter().copied().collect())
    }

    /// S0 and the state are lost with power. The other flags persist.
    pub fn set_powered(&mut self, is_powered: bool) {
        self.is_powered = is_powered;
        self.inventoried[Session::S0 as usize] = Flag::A;
        self.state = State::Ready;
    }

    pub fn obey(&mut self, command: &Command, rng: &mut impl Rng) -> Option<Answer> {
        if !self.is_powered {
            return None;
        }
        let was_read = matches!(self.state, State::Acknowledged { .. } | State::Open { .. });
        match (command, self.state) {
            (Command::Select(select), _) => self.select(select),
            (Command::Query(query), _) => {
                if was_read && query.session == self.session {
                    self.invert_inventoried();
                }
                self.state = State::Ready;
                let is_excluded = query.sel == if self.sl { Sel::NotSl } else { Sel::Sl };
                if !is_excluded && self.inventoried[query.session as usize] == query.target {
                    self.session = query.session;
                    return self.draw_slot(query.q, rng);
                }
            }
            (_, State::Ready) => {}
            (Command::QueryRep { session } | Command::QueryAdjust { session, .. }, _)
                if *session != self.session => {}
            (Command::QueryRep { .. } | Command::QueryAdjust { .. }, _) if was_read => {
                self.invert_inventoried();
                self.state = State::Ready;
            }
            (Command::QueryRep { .. }, _) => {
                return self.enter_slot(self.slot.wrapping_sub(1) & 0x7FFF, rng);
            }
            (Command::QueryAdjust { step, .. }, _) => {
                let q = self.q + u8::from(*step == Step::Up) - u8::from(*step == Step::Down);
                return self.draw_slot(q, rng);
            }
            (&Command::Ack { rn16 }, state) if state == (State::Reply { rn16 }) => {
                self.state = State::Acknowledged { rn16 };
                return Some(Answer::Epc { pc: self.pc() });
            }
            (&Command::ReqRn { rn16 }, state) if state == (State::Acknowledged { rn16 }) => {
                let handle = rng.random();
                self.state = State::Open { handle };
                return Some(Answer::Handle(handle));
            }
            (Command::Read(read), State::Open { handle }) if read.handle == handle => {
                let words = if read.bank == Bank::Tid { self.tid_words } else { self.user_words };
                return Some(if read.words <= words { Answer::Data } else { Answer::Refused });
            }
            _ => self.state = State::Arbitrate,
        }
        None
    }

    fn select(&mut self, select: &Select) {
        assert_eq!(select.bank, Bank::Epc);
        let bit = |at: usize| self.bank.get(at / 16).map(|word| word >> (15 - at % 16) & 1 == 1);
        let mut mask = select.mask.iter().zip(select.pointer as usize..);
        let is_match = mask.all(|(&wanted, at)| bit(at) == Some(wanted));
        let was_asserted = match select.target {
            SelectTarget::Sl => self.sl,
            session => self.inventoried[session as usize] == Flag::A,
        };
        let is_asserted = match (select.action, is_match) {
            (0 | 1, true) | (4 | 6, false) => true,
            (4 | 5, true) | (0 | 2, false) => false,
            (3, true) | (7, false) => !was_asserted,
            _ => was_asserted,
        };
        match select.target {
            SelectTarget::Sl => self.sl = is_asserted,
            session => {
                self.inventoried[session as usize] = if is_asserted { Flag::A } else { Flag::B };
            }
        }
        self.state = State::Ready;
    }

    fn invert_inventoried(&mut self) {
        let flag = &mut self.inventoried[self.session as usize];
        *flag = if *flag == Flag::A { Flag::B } else { Flag::A };
    }

    fn draw_slot(&mut self, q: u8, rng: &mut impl Rng) -> Option<Answer> {
        self.q = q;
        self.enter_slot(rng.random_range(0..1 << q), rng)
    }

    fn enter_slot(&mut self, slot: u16, rng: &mut impl Rng) -> Option<Answer> {
        let rn16 = rng.random();
        self.slot = slot;
        self.state = if slot == 0 { State::Reply { rn16 } } else { State::Arbitrate };
        (slot == 0).then_some(Answer::Rn16(rn16))
    }
}

fn crc16(words: &[u16]) -> u16 {
    let shift = |crc: u16, _| crc << 1 ^ if crc & 0x8000 == 0 { 0 } else { 0x1021 };
    !words.iter().fold(0xFFFF, |crc, word| (0..16).fold(crc ^ word, shift))
}

#[test]
fn its_bank_is_that_of_a_recorded_tag() {
    let tag = ModelTag::new(&[0x3008, 0x33B2, 0xDDD9, 0x0140, 0, 0]);
    assert_eq!(tag.bank[..2], [0xC41E, 0x3400]);
}
