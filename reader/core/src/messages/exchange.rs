//! What the transmitter tells the receiver. Recordings store these.

use arrayvec::ArrayVec;
use scatterbeam_dsp::antennas::PerAntenna;
use scatterbeam_dsp::gen2::{Bank, CommandBits};
use scatterbeam_dsp::{MAX_TAGS, detect, estimate};
use scatterbeam_hal::Time;
use serde::{Deserialize, Serialize};

use crate::epc::EpcId;

/// One command, and how what follows it is to be received.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exchange {
    /// When the transmitter turned to it, which may be before its beam has settled.
    pub start: Time,
    /// The samples from `start` to the command's last rising edge.
    pub edge: f64,
    pub bits: CommandBits,
    pub purpose: Purpose,
    pub beam: PerAntenna,
    pub estimator: estimate::Method,
    pub detector: detect::Kind,
}

/// What a command is for. The serialised names are those of the recording format, and are fixed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    /// A Select that deselects every tag.
    #[serde(rename = "dismiss")]
    DeselectAll,
    /// A Select that selects some tags, and deselects all others.
    #[serde(rename = "choose")]
    Choose,
    /// Any other Select.
    Refine,
    Nak,
    /// A Query that tests whether any tag is selected: a search, or a mask probe.
    #[serde(rename = "ask")]
    Ask,
    /// A Query to one tag, or with no `tag` to the one whose EPC is being resolved. It is number
    /// `probe` of `probes` under different beams, which together sound the tag's channel.
    #[serde(rename = "call")]
    Poll {
        tag: Option<EpcId>,
        /// The tag's row of the table, by which a later `MultiReply` names it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        row: Option<u16>,
        probe: usize,
        probes: usize,
    },
    /// A Query to the trained tags in these rows of the table.
    #[serde(rename = "chorus")]
    MultiReply {
        #[serde(rename = "places")]
        tags: ArrayVec<u16, MAX_TAGS>,
    },
    /// The Query, QueryRep or QueryAdjust that opens a slot of the standard inventory.
    Slot,
    Ack,
    /// Req_RN.
    Handle,
    Read {
        tag: EpcId,
        bank: Bank,
        words: u8,
    },
}

impl Purpose {
    /// Whether its answer means anything only if the Selects before it went out whole.
    pub(crate) fn follows_select(&self) -> bool {
        matches!(self, Self::Ask | Self::Poll { .. } | Self::MultiReply { .. })
    }

    pub(crate) fn is_query(&self) -> bool {
        self.follows_select() || *self == Self::Slot
    }

    /// Whether a tag is waiting for it, and so gives up after T2.
    pub(crate) fn is_urgent(&self) -> bool {
        matches!(self, Self::Ack | Self::Handle)
    }
}
