//! Reads that end, even if the radio stalls or the user cancels.

use std::time::Instant;

use scatterbeam_dsp::Samples;

use crate::{RadioError, Receive, Received, Time};

type Result<T> = std::result::Result<T, RadioError>;

/// Reads in a row that may bring nothing. Each waits about 0.1 s.
const MAX_EMPTY_READS: usize = 30;
/// A radio has stalled once it has taken `STALL_S` longer than `MAX_SLOWDOWN` times the length of
/// what it delivered. Both are far beyond what a busy host costs.
const STALL_S: f64 = 10.0;
const MAX_SLOWDOWN: f64 = 30.0;

/// Fails if `is_cancelled`.
pub(crate) fn check_cancelled(is_cancelled: &dyn Fn() -> bool) -> Result<()> {
    if is_cancelled() { Err(RadioError::Device("interrupted".into())) } else { Ok(()) }
}

/// Fails if only `signal_s` has come since `began`, so that a trickle cannot hold a loop up.
pub(crate) fn check_progress(began: Instant, signal_s: f64) -> Result<()> {
    if began.elapsed().as_secs_f64() <= STALL_S + MAX_SLOWDOWN * signal_s {
        return Ok(());
    }
    Err(RadioError::Device(
        "the radio delivers samples far more slowly than its rate; check its cable, and try a \
         lower radio.sample_rate_hz"
            .into(),
    ))
}

/// Reads until samples come, and returns their time. It gives up once it `is_cancelled`.
pub fn read_samples(
    rx: &mut dyn Receive,
    samples: &mut Samples,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<Time> {
    for _ in 0..MAX_EMPTY_READS {
        let received = rx.read(samples)?;
        // After the read, which may be long, so that no write follows a cancellation.
        check_cancelled(is_cancelled)?;
        if let Received::Samples(time) = received {
            return Ok(time);
        }
    }
    Err(RadioError::Device("the radio stopped delivering samples; check its cable".into()))
}
