//! What the Gen2 receiver reports beside a reading.

use arrayvec::ArrayVec;
use scatterbeam_dsp::gen2::Bank;
use scatterbeam_dsp::{MAX_ANTENNAS, Sample};
use scatterbeam_hal::Time;
use serde::Serialize;

use crate::params::Gen2Params;

/// What one Read returns.
pub type Words = ArrayVec<u16, { Gen2Params::MAX_WORDS as usize }>;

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
pub struct Gen2Counters {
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
