//! What the Gen2 receiver reports beside a reading.

use arrayvec::ArrayVec;
use scatterbeam_dsp::gen2::Bank;
use scatterbeam_dsp::{MAX_ANTENNAS, Sample};
use serde::Serialize;

use crate::tags::Words;

/// One good reply of a known tag.
#[derive(Clone, Debug)]
pub struct Read {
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

/// How often the Gen2 link reached each stage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Gen2Counters {
    /// Select commands that were heard to go out whole.
    pub selects: u64,
    /// The same for Query, QueryRep and QueryAdjust.
    pub queries: u64,
    /// The queries that some tag answered.
    pub replies: u64,
    /// Those of the replies that were not clear.
    pub collisions: u64,
    /// ACK commands.
    pub acks: u64,
    /// Those that reached the air after T2.
    pub late_acks: u64,
    /// EPCs with a good CRC.
    pub epcs: u64,
    /// Replies with a bad one.
    pub crc_failures: u64,
    /// Reads that returned data.
    pub memory_reads: u64,
    /// Reads that a tag answered with an error code.
    pub memory_errors: u64,
    /// The RN16s asked of tags together.
    pub together_asked: u64,
    /// Those of them that were read.
    pub together_read: u64,
}
