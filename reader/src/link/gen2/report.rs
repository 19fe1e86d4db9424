//! What the receiver tells the transmitter, and the user.

use arrayvec::ArrayVec;
use scatterbeam_dsp::gen2::Bank;
use scatterbeam_dsp::{MAX_ANTENNAS, Sample};
use scatterbeam_hal::Time;
use serde::Serialize;

use super::Id;
use crate::config::Gen2;

/// What one Read returns.
pub type Words = ArrayVec<u16, { Gen2::MOST_WORDS as usize }>;

/// What followed one command.
#[derive(Clone, Debug)]
pub(super) struct Report {
    /// The `start` of its exchange.
    pub start: Time,
    pub answer: Answer,
    /// When the reply ended, on the transmitter's clock.
    pub end: Time,
    /// The tag that answered, if it is known which, and its place in the list.
    pub tag: Option<(usize, Id)>,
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
    /// Someone answered, but not clearly: most often several tags.
    Garbled,
    Rn16(u16),
    /// Every tag of a chorus was read.
    Separated,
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
    pub fn is_someone(self) -> bool {
        !matches!(self, Self::Lost | Self::Silent)
    }
}

/// One good reply of a known tag.
#[derive(Clone, Debug)]
pub struct Read {
    /// The tag's place in the list.
    pub tag: usize,
    pub time: Time,
    /// On each receive antenna, in √W, against the phase of the first transmit antenna.
    pub signature: ArrayVec<Sample, MAX_ANTENNAS>,
    pub sinr: f64,
    /// The share by which the tag's clock is fast.
    pub clock_error: f64,
    /// How many tags were asked to answer at once.
    pub together: usize,
    pub rn16: Option<u16>,
    pub memory: Option<(Bank, Words)>,
}

/// How often each stage was reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    pub selects: u64,
    /// Query, QueryRep and QueryAdjust.
    pub queries: u64,
    /// The queries that someone answered.
    pub replies: u64,
    /// Those of the replies that were not clear.
    pub collisions: u64,
    pub acks: u64,
    pub late_acks: u64,
    pub epcs: u64,
    pub crc_failures: u64,
    pub memory_reads: u64,
    /// Reads that a tag answered with an error code.
    pub memory_errors: u64,
    /// The RN16s asked of tags together, and those of them that were read.
    pub together_asked: u64,
    pub together_read: u64,
}
