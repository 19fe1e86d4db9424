//! One row of the tag table.

use arrayvec::ArrayVec;
use scatterbeam_hal::Time;

use super::presence::Presence;
use super::totals::Totals;
use crate::epc::EpcId;
use crate::params::{Gen2Params, Params};

/// A row of the table. The listed tags come first, in their order. The row of any other tag may
/// pass to a new one once it has gone.
pub type TagIndex = usize;

/// What one Gen2 Read returns.
pub type Words = ArrayVec<u16, { Gen2Params::MAX_WORDS as usize }>;

/// Who a tag is. It needs no table to be understood, and owns no memory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TagId {
    /// The block-link tag at this position of the list.
    Listed(usize),
    Epc(EpcId),
}

impl TagId {
    /// The id that users see.
    pub fn name(&self, params: &Params) -> String {
        match self {
            Self::Listed(index) => params.tags[*index].id.clone(),
            Self::Epc(epc) => epc.to_string(),
        }
    }
}

/// One of the places under the beam, of which there are at most 16.
pub type BeamSlot = usize;

#[derive(Clone, Debug)]
pub struct TagEntry {
    pub id: TagId,
    /// How many tags entered the table before this one. It tells apart those that share a row.
    pub serial: u64,
    /// Numbers the stays of all tags, and changes when this one goes. A channel that was learned under
    /// another number is another tag's, or is from before this one went.
    pub visit: u64,
    pub presence: Presence,
    pub slot: Option<BeamSlot>,
    pub last_heard: Option<Time>,
    pub totals: Totals,
    /// The learned path loss of both hops, `δ β_f β_b`, or zero.
    pub mean_gain: f64,
    /// What has been read of a Gen2 tag's memory.
    pub tid: Option<Words>,
    pub user: Option<Words>,
    /// When its timeout began, and how often it has since been asked in vain.
    pub(super) silent_since: Time,
    pub(super) misses: u32,
    /// The table's revision when this row last changed.
    pub(super) revision: u64,
}

impl TagEntry {
    pub(super) fn new(id: TagId, serial: u64, visit: u64) -> Self {
        Self {
            id,
            serial,
            visit,
            presence: Presence::Gone,
            slot: None,
            last_heard: None,
            totals: Totals::default(),
            mean_gain: 0.0,
            tid: None,
            user: None,
            silent_since: 0,
            misses: 0,
            revision: 0,
        }
    }

    /// Whether it has a presence or a slot to lose.
    pub(super) fn can_expire(&self) -> bool {
        self.presence != Presence::Gone || self.slot.is_some()
    }
}
