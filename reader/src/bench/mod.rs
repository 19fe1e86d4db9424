//! How fast this machine is. The simulator is not counted.

mod field;
mod front_end;
mod halves;
mod reader;
mod signal;
mod timings;

use std::time::Duration;

use scatterbeam_core::Result;
use scatterbeam_dsp::kernel;
use serde::Serialize;

/// Antennas each way, and tags.
const CASES: [(usize, usize); 3] = [(4, 2), (8, 6), (16, 2)];
/// The size of most real radios' presets.
const PRESET_CASE: (usize, usize) = (2, 2);

#[derive(Serialize)]
pub struct Report {
    pub simd: &'static str,
    /// On `ideal` at 61.44 MS/s, where the beam is chosen in one block of 31.
    pub cases: Vec<Case>,
    /// On `realistic` at 2 MS/s, where it is chosen in every block, within the leakage limit.
    pub field_cases: Vec<Case>,
}

/// Speeds are in millions of samples on each antenna, for each second of CPU time.
#[derive(Serialize)]
pub struct Case {
    pub rx: usize,
    pub tags: usize,
    pub front_end_msps: f64,
    pub reader_msps: f64,
    /// The part of the reader's time that goes to transmitting, the beam included.
    pub transmit_share: f64,
    pub block_us: BlockTimes,
    pub good_frame_share: f64,
}

/// By the wall clock, so that they include whatever interrupts the reader.
#[derive(Serialize)]
pub struct BlockTimes {
    pub median: f64,
    pub p99_9: f64,
    pub worst: f64,
}

/// Spends about `each` of CPU time on every figure.
pub fn run(each: Duration) -> Result<Report> {
    let ideal = |(antennas, tags)| reader::measure(antennas, tags, each);
    let realistic = |(antennas, tags)| field::measure(antennas, tags, each);
    let field_cases = CASES.into_iter().chain([PRESET_CASE]);
    Ok(Report {
        simd: kernel::simd_name(),
        cases: CASES.into_iter().map(ideal).collect::<Result<_>>()?,
        field_cases: field_cases.map(realistic).collect::<Result<_>>()?,
    })
}
