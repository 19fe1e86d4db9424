//! Commands that wait to be sent, and the Selects that choose who answers.
//!
//! Tags are chosen by their S0 flag, and not by SL. A tag loses S0 with its power, so one that
//! wakes between a Select and its Query stays silent, where a stale SL would make it answer in
//! another's name. SL marks the tags that are known, so that a search passes them by.

use std::collections::VecDeque;

use scatterbeam_dsp::gen2::{
    Bank, Bits, Command, Flag, Mask, Query, Sel, Select, SelectTarget, Session, Uplink,
};

use super::epc_search::MaskProbe;
use crate::epc::EpcId;
use crate::link::gen2::Beam;
use crate::messages::Purpose;

/// Where the PC and the EPC begin in their bank, in bits. The stored CRC comes first.
pub const PC_BIT: usize = 0x10;
pub const EPC_BIT: usize = 0x20;
/// The bits of the PC that count the EPC's words.
pub const LENGTH_BITS: usize = 5;
/// More steps than any one plan has.
const CAPACITY: usize = 128;

/// Select's actions, by what becomes of the tags that match and of the others.
const SET_MATCHING: u8 = 0b001;
const ONLY_MATCHING_TO_B: u8 = 0b100;
const CLEAR_MATCHING: u8 = 0b101;
const OTHERS_TO_A: u8 = 0b110;

/// The EPC bank, or a part of it.
pub type BankBits = Bits<{ EPC_BIT + 16 * 31 }>;

pub struct Step {
    pub command: Command,
    pub beam: Beam,
    pub purpose: Purpose,
    /// Who is to get the answer.
    pub task: Option<Task>,
}

#[derive(Clone, Copy, Debug)]
pub enum Task {
    /// A call to the known tag at this index of the roster, and whether it was marked just before.
    Poll {
        index: usize,
        probe: usize,
        sets_sl: bool,
    },
    MultiReply,
    Search,
    /// These three carry the number of their walk.
    UnknownTag {
        walk: u32,
        probe: usize,
    },
    MaskProbe {
        walk: u32,
        mask_probe: MaskProbe,
    },
    Confirm {
        walk: u32,
    },
    Inventory,
}

pub struct CommandQueue {
    steps: VecDeque<Step>,
    uplink: Uplink,
    /// The beam of the steps that are added from now on.
    pub beam: Beam,
}

impl CommandQueue {
    pub fn new(uplink: Uplink) -> Self {
        Self { steps: VecDeque::with_capacity(CAPACITY), uplink, beam: Beam::new() }
    }

    pub fn next(&mut self) -> Option<Step> {
        self.steps.pop_front()
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    pub fn clear(&mut self) {
        self.steps.clear();
    }

    /// Drops what is left of a chorus, and returns whether anything was.
    pub fn drop_multi_reply(&mut self) -> bool {
        let is_multi_reply =
            self.steps.back().is_some_and(|step| matches!(step.task, Some(Task::MultiReply)));
        if is_multi_reply {
            self.clear();
        }
        is_multi_reply
    }

    pub fn add(&mut self, command: Command, purpose: Purpose, task: Option<Task>) {
        self.steps.push_back(Step { command, beam: self.beam.clone(), purpose, task });
    }

    /// The Query of a round of the standard inventory.
    pub fn round(&self, session: Session, target: Flag, q: u8) -> Query {
        let Uplink { divide_ratio, encoding, trext, .. } = self.uplink;
        Query { divide_ratio, encoding, trext, sel: Sel::All, session, target, q }
    }

    /// Has the chosen tags answer; with `Sel::NotSl`, only those that are not marked.
    pub fn query(&mut self, sel: Sel, purpose: Purpose, task: Task) {
        let query = Query { sel, ..self.round(Session::S0, Flag::B, 0) };
        self.add(Command::Query(query), purpose, Some(task));
    }

    /// Chooses the tags whose EPC bank holds `bits` from `pointer` on, and no others.
    pub fn choose(&mut self, pointer: usize, bits: &[bool]) {
        let (head, tail) = bits.split_at(bits.len().min(Mask::CAPACITY));
        self.select(Purpose::Choose, SelectTarget::S0, ONLY_MATCHING_TO_B, pointer, head);
        self.narrow(pointer + head.len(), tail);
    }

    /// Of the chosen tags, keeps those that hold `bits` from `pointer` on.
    pub fn narrow(&mut self, pointer: usize, bits: &[bool]) {
        for (pointer, mask) in (pointer..).step_by(Mask::CAPACITY).zip(bits.chunks(Mask::CAPACITY))
        {
            self.select(Purpose::Refine, SelectTarget::S0, OTHERS_TO_A, pointer, mask);
        }
    }

    /// Chooses nobody. Sent before a tag is chosen, it keeps the one before from answering in its
    /// name unless that one misses two commands.
    pub fn deselect_all(&mut self) {
        self.select(Purpose::DeselectAll, SelectTarget::S0, SET_MATCHING, 0, &[]);
    }

    /// Chooses one tag. Without its PC, its length takes a Select of its own.
    pub fn choose_tag(&mut self, id: &EpcId, pc: Option<u16>) {
        self.deselect_all();
        let bank = bank_of(id, pc);
        if pc.is_some() {
            self.choose(PC_BIT, &bank[PC_BIT..]);
        } else {
            self.choose(EPC_BIT, &bank[EPC_BIT..]);
            self.narrow(PC_BIT, &bank[PC_BIT..][..LENGTH_BITS]);
        }
    }

    /// Adds a tag to the chosen ones.
    pub fn include(&mut self, id: &EpcId, pc: Option<u16>) {
        self.select_tag(SelectTarget::S0, CLEAR_MATCHING, id, pc);
    }

    pub fn set_sl(&mut self, id: &EpcId, pc: Option<u16>) {
        self.select_tag(SelectTarget::Sl, SET_MATCHING, id, pc);
    }

    pub fn clear_all_sl(&mut self) {
        self.select(Purpose::Refine, SelectTarget::Sl, CLEAR_MATCHING, 0, &[]);
    }

    /// One mask must do, so for a long EPC the stored CRC stands in for its end.
    fn select_tag(&mut self, target: SelectTarget, action: u8, id: &EpcId, pc: Option<u16>) {
        let bank = bank_of(id, pc);
        let pointer = match pc {
            None => EPC_BIT,
            Some(_) if bank.len() - PC_BIT <= Mask::CAPACITY => PC_BIT,
            Some(_) => 0,
        };
        let mask = &bank[pointer..bank.len().min(pointer + Mask::CAPACITY)];
        self.select(Purpose::Refine, target, action, pointer, mask);
    }

    fn select(
        &mut self,
        purpose: Purpose,
        target: SelectTarget,
        action: u8,
        pointer: usize,
        mask: &[bool],
    ) {
        let (pointer, mask) = (pointer as u32, mask.iter().copied().collect());
        let select = Select { target, action, bank: Bank::Epc, pointer, mask, truncate: false };
        self.add(Command::Select(select), purpose, None);
    }
}

/// A tag's EPC bank. Without its PC, the plainest is assumed.
pub fn bank_of(id: &EpcId, pc: Option<u16>) -> BankBits {
    let mut covered = BankBits::from_words(&[pc.unwrap_or((id.0.len() as u16) << 11)]);
    id.0.iter().for_each(|&word| covered.push_field(word, 16));
    let crc = BankBits::from_words(&[scatterbeam_dsp::gen2::crc::crc16(&covered)]);
    crc.iter().chain(covered.iter()).copied().collect()
}
