//! The queue of commands to send, and the Select sequences that address tags.
//!
//! A tag is *selected* when its S0 inventoried flag is B. A tag that loses power comes back with S0
//! at A, so one that wakes between a Select and its Query stays silent. SL would persist, and its
//! reply would be credited to another tag. SL is instead asserted in known tags, which excludes
//! them from searches.
//!
//! A tag in a null of the next beam may keep its power and yet hear no command, and then answer in
//! another's name under a probe. So selected tags are *released* under the beam that selected them.

use std::collections::VecDeque;

use scatterbeam_dsp::gen2::{
    Bank, Command, Flag, Mask, Query, Sel, Select, SelectTarget, Session, Uplink,
};

use super::epc_bank::{BankBits, EPC_BIT, LENGTH_BITS, PC_BIT, epc_bank};
use super::epc_search::MaskProbe;
use crate::epc::EpcId;
use crate::link::gen2::Beam;
use crate::messages::Purpose;

/// Over twice the longest sequence, so the queue never allocates. That is a multi-reply group of
/// 16 tags: a deselect, up to 19 Selects and 31 Queries.
const CAPACITY: usize = 128;

// Select's Action field, by its effect on matching and on other tags.
/// Matching tags assert SL, or set the flag to A.
const ASSERT_MATCHING: u8 = 0b001;
/// Matching tags set the flag to B, and all others to A.
const ONLY_MATCHING_TO_B: u8 = 0b100;
/// Matching tags deassert SL, or set the flag to B.
const DEASSERT_MATCHING: u8 = 0b101;
/// Tags that do not match set the flag to A.
const OTHERS_TO_A: u8 = 0b110;

/// One command, with the beam to send it under.
pub struct Step {
    pub command: Command,
    pub beam: Beam,
    pub purpose: Purpose,
    /// Where its report goes. Commands that get no reply have none.
    pub task: Option<Task>,
}

/// Why a command was sent. A `search_id` numbers the EPC tree search, so that reports which outlive
/// theirs are ignored.
#[derive(Clone, Copy, Debug)]
pub enum Task {
    /// A poll of the tag at this index of the poll list, and whether a Select asserted its SL
    /// first.
    Poll {
        index: usize,
        probe: usize,
        sets_sl: bool,
    },
    /// A Query to this many tags of a multi-reply group.
    MultiReply {
        size: usize,
    },
    /// A Query to every tag whose SL is deasserted.
    Search,
    /// A poll of the unknown tag, by the prefix that is known of its EPC bank.
    UnknownTag {
        search_id: u32,
        probe: usize,
    },
    MaskProbe {
        search_id: u32,
        mask_probe: MaskProbe,
    },
    /// A poll by the whole EPC that the tree search gave.
    Confirm {
        search_id: u32,
    },
    Inventory,
}

pub struct CommandQueue {
    steps: VecDeque<Step>,
    uplink: Uplink,
    /// The beam of the steps that are added from now on.
    pub beam: Beam,
    /// While any tag may be selected, the beam under which it last heard so. It is empty if unknown.
    selection: Option<Beam>,
}

impl CommandQueue {
    pub fn new(uplink: Uplink) -> Self {
        Self {
            steps: VecDeque::with_capacity(CAPACITY),
            uplink,
            beam: Beam::new(),
            selection: None,
        }
    }

    pub fn next(&mut self) -> Option<Step> {
        self.steps.pop_front()
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// The carrier has been off, and any tag may have missed its release.
    pub fn clear(&mut self) {
        self.selection = Some(Beam::new());
        self.steps.clear();
    }

    /// Drops the rest of a multi-reply group: its Queries, and the Selects that add tags to it.
    pub fn drop_multi_reply(&mut self) {
        if self.steps.back().is_some_and(|step| matches!(step.task, Some(Task::MultiReply { .. })))
        {
            self.steps.retain(|step| step.purpose == Purpose::DeselectAll);
        }
    }

    /// Changes the beam for commands that the selected tags are not to answer.
    pub fn turn_to(&mut self, beam: Beam) {
        self.beam = beam;
        if self.selection.as_ref() != Some(&self.beam) {
            self.release();
        }
    }

    pub fn push(&mut self, command: Command, purpose: Purpose, task: Option<Task>) {
        let may_select = match &command {
            Command::Select(select) => select.target == SelectTarget::S0,
            Command::Query(query) => query.session == Session::S0,
            _ => false,
        };
        // A probe may starve or deafen its tag, which the beam before it did not.
        if may_select && !matches!(purpose, Purpose::Poll { probe: 1.., .. }) {
            self.selection = (purpose != Purpose::DeselectAll).then(|| self.beam.clone());
        }
        self.steps.push_back(Step { command, beam: self.beam.clone(), purpose, task });
    }

    /// A Query on this uplink, to tags with either value of SL.
    pub fn query_fields(&self, session: Session, target: Flag, q: u8) -> Query {
        let Uplink { divide_ratio, encoding, trext, .. } = self.uplink;
        Query { divide_ratio, encoding, trext, sel: Sel::All, session, target, q }
    }

    /// Has the selected tags reply at once (Q = 0); with `Sel::NotSl`, only the unknown ones.
    pub fn query(&mut self, sel: Sel, purpose: Purpose, task: Task) {
        let query = Query { sel, ..self.query_fields(Session::S0, Flag::B, 0) };
        self.push(Command::Query(query), purpose, Some(task));
    }

    /// Selects the tags whose EPC bank holds `bits` from `pointer` on, and no others. A mask has at
    /// most 255 bits, so more take further Selects.
    pub fn select_mask(&mut self, pointer: usize, bits: &[bool]) {
        let (head, tail) = bits.split_at(bits.len().min(Mask::CAPACITY));
        self.push_select(Purpose::Choose, SelectTarget::S0, ONLY_MATCHING_TO_B, pointer, head);
        self.intersect(pointer + head.len(), tail);
    }

    /// Of the selected tags, keeps those that hold `bits` from `pointer` on.
    fn intersect(&mut self, pointer: usize, bits: &[bool]) {
        for (pointer, mask) in (pointer..).step_by(Mask::CAPACITY).zip(bits.chunks(Mask::CAPACITY))
        {
            self.push_select(Purpose::Refine, SelectTarget::S0, OTHERS_TO_A, pointer, mask);
        }
    }

    /// Selects the tags whose EPC bank begins with `prefix`, and that match `probe`.
    pub fn select_probe(&mut self, prefix: &[bool], probe: MaskProbe) {
        if prefix.len() == probe.pointer() {
            let joined: BankBits = prefix.iter().chain(probe.mask().iter()).copied().collect();
            self.select_mask(0, &joined);
        } else {
            self.select_mask(0, prefix);
            self.intersect(probe.pointer(), &probe.mask());
        }
    }

    /// Deselects every tag, if any may be selected. With the Select of the next, that makes it miss
    /// two commands, and not just one, before it can reply out of turn.
    pub fn release(&mut self) {
        let Some(selection) = self.selection.take() else { return };
        let next = self.beam.clone();
        if !selection.is_empty() {
            self.beam = selection;
        }
        self.push_select(Purpose::DeselectAll, SelectTarget::S0, ASSERT_MATCHING, 0, &[]);
        self.beam = next;
    }

    /// Selects one tag. Without its PC, the length field takes a Select of its own.
    pub fn select_tag(&mut self, id: &EpcId, pc: Option<u16>) {
        self.release();
        let bank = epc_bank(id, pc);
        if pc.is_some() {
            self.select_mask(PC_BIT, &bank[PC_BIT..]);
        } else {
            self.select_mask(EPC_BIT, &bank[EPC_BIT..]);
            self.intersect(PC_BIT, &bank[PC_BIT..][..LENGTH_BITS]);
        }
    }

    /// Adds a tag to the selected ones.
    pub fn select_also(&mut self, id: &EpcId, pc: Option<u16>) {
        self.push_tag_select(SelectTarget::S0, DEASSERT_MATCHING, id, pc);
    }

    pub fn set_sl(&mut self, id: &EpcId, pc: Option<u16>) {
        self.push_tag_select(SelectTarget::Sl, ASSERT_MATCHING, id, pc);
    }

    pub fn clear_all_sl(&mut self) {
        self.push_select(Purpose::Refine, SelectTarget::Sl, DEASSERT_MATCHING, 0, &[]);
    }

    /// A Select that leaves other tags alone, and so has one mask only. For an EPC of over 14 words
    /// the StoredCRC stands in for its end. Without the PC that CRC is unknown, and any tag matches
    /// whose EPC begins with this one, or with its first 255 bits.
    fn push_tag_select(&mut self, target: SelectTarget, action: u8, id: &EpcId, pc: Option<u16>) {
        let bank = epc_bank(id, pc);
        let pointer = match pc {
            None => EPC_BIT,
            Some(_) if bank.len() - PC_BIT <= Mask::CAPACITY => PC_BIT,
            Some(_) => 0,
        };
        let mask = &bank[pointer..bank.len().min(pointer + Mask::CAPACITY)];
        self.push_select(Purpose::Refine, target, action, pointer, mask);
    }

    fn push_select(
        &mut self,
        purpose: Purpose,
        target: SelectTarget,
        action: u8,
        pointer: usize,
        mask: &[bool],
    ) {
        let (pointer, mask) = (pointer as u32, mask.iter().copied().collect());
        let select = Select { target, action, bank: Bank::Epc, pointer, mask, truncate: false };
        self.push(Command::Select(select), purpose, None);
    }
}
