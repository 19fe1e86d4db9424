//! How fast this machine is, on samples made beforehand so that the simulator is not counted.

mod front_end;
mod reader;
mod signal;

use std::time::Duration;

use scatterbeam_dsp::kernel;
use serde::Serialize;

use self::signal::Signal;
use crate::error::Result;

/// Antennas each way, and tags.
const CASES: [(usize, usize); 3] = [(4, 2), (8, 6), (16, 2)];

#[derive(Serialize)]
pub struct Report {
    pub simd: &'static str,
    pub cases: Vec<Case>,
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
    let case = |(antennas, tags)| {
        let signal = Signal::new(antennas, tags)?;
        reader::measure(&signal, each, front_end::msps(&signal, each)?)
    };
    Ok(Report {
        simd: kernel::simd_name(),
        cases: CASES.into_iter().map(case).collect::<Result<_>>()?,
    })
}

/// Repeats `work`, which returns the samples that it got through, and returns its speed.
fn msps(least: Duration, mut work: impl FnMut() -> usize) -> f64 {
    let (began, mut samples) = (cpu_time::ThreadTime::now(), 0);
    loop {
        samples += work();
        let spent = began.elapsed();
        if spent >= least {
            return samples as f64 / spent.as_secs_f64() / 1e6;
        }
    }
}
