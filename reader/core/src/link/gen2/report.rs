//! What the receiver tells the transmitter.

use scatterbeam_hal::Time;

use crate::epc::EpcId;
use crate::tags::TagIndex;

/// What followed one command.
#[derive(Clone, Debug)]
pub(super) struct Report {
    /// The `start` of its exchange.
    pub start: Time,
    pub answer: Answer,
    /// When the reply ended, on the transmitter's clock.
    pub end: Time,
    /// The tag that answered, if it is known which, and its row in the table.
    pub tag: Option<(TagIndex, EpcId)>,
    /// The SNR of its signature, if this was the last of the probes that gave its channel.
    pub trained: Option<f64>,
    /// Whether a tag waited for the command for longer than T2.
    pub late: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    /// The command or its samples were lost, so nothing is known.
    Lost,
    Silent,
    /// A reply that could not be decoded: most often a collision.
    Garbled,
    Rn16(u16),
    /// This many tags of a multi-reply group were read.
    Separated {
        read: usize,
    },
    Epc {
        pc: u16,
    },
    Handle(u16),
    Data,
    /// The tag answered with an error code.
    Refused,
}

impl Report {
    pub fn new(start: Time, answer: Answer) -> Self {
        Self { start, answer, end: start, tag: None, trained: None, late: false }
    }
}

impl Answer {
    pub fn has_reply(self) -> bool {
        !matches!(self, Self::Lost | Self::Silent)
    }
}
