//! Snapshots of the signals inside the receiver, for displays.

use arrayvec::ArrayVec;
use scatterbeam_dsp::antennas::PerAntenna;
use scatterbeam_dsp::{MAX_TAGS, Sample};
use scatterbeam_hal::Time;

use crate::tags::TagIndex;

/// How often, in seconds of signal, a receiver takes a snapshot: twice for each view of the
/// console.
pub const PERIOD_S: f64 = 0.05;

pub type Trace = ArrayVec<Sample, 128>;

#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub time: Time,
    /// The rate of the samples in `before` and `after`.
    pub rate_hz: f64,
    /// The first receive antenna after the matched filter, before and after cancellation.
    pub before: Trace,
    pub after: Trace,
    /// The detected symbols of each served tag that was heard, with its two states at ±1.
    pub constellations: ArrayVec<(TagIndex, Trace), MAX_TAGS>,
    /// The amplitude on each transmit antenna, in √W.
    pub beam: PerAntenna,
}

/// The first of `samples` that fit a trace.
pub fn trace(samples: impl IntoIterator<Item = Sample>) -> Trace {
    samples.into_iter().take(Trace::new().capacity()).collect()
}
