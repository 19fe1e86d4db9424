//! The radio's time, as the receive thread learns it and the transmit thread needs it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Instant;

use super::library;
use crate::Time;

/// How long the transmitter carries on by the wall clock when no samples come: several
/// transfers, yet short enough that a dead receiver soon stops it.
const COAST_S: f64 = 20e-3;

/// Outlives the streams, so that time never runs backwards from one start to the next.
pub struct Clock {
    rate_hz: f64,
    born: Instant,
    newest: AtomicU64,
    /// `newest` less the wall clock, in samples, when it was read.
    skew: AtomicI64,
}

impl Clock {
    pub fn new(rate_hz: f64) -> Self {
        Self { rate_hz, born: Instant::now(), newest: 0.into(), skew: 0.into() }
    }

    /// Notes that every sample before `time` has been received.
    pub fn advance(&self, time: Time) {
        self.newest.store(time, Relaxed);
        self.skew.store(time as i64 - self.wall(), Relaxed);
    }

    /// A time that the radio has certainly reached.
    pub fn newest(&self) -> Time {
        self.newest.load(Relaxed)
    }

    /// Where the radio would be had it run on since [`newest`](Self::newest).
    pub fn extrapolated(&self) -> Time {
        ((self.wall() + self.skew.load(Relaxed)).max(0) as Time).max(self.newest())
    }

    /// As [`extrapolated`](Self::extrapolated), but it stops soon after the samples do.
    pub fn now(&self) -> Time {
        self.extrapolated().min(self.newest() + self.samples(COAST_S))
    }

    pub fn samples(&self, seconds: f64) -> Time {
        (seconds * self.rate_hz).ceil() as Time
    }

    pub fn seconds(&self, samples: Time) -> f64 {
        samples as f64 / self.rate_hz
    }

    fn wall(&self) -> i64 {
        self.samples(self.born.elapsed().as_secs_f64()) as i64
    }
}

/// Converts between [`Time`] and one stream's stamps, always from the whole count.
#[derive(Clone, Copy, Debug)]
pub struct Stamps {
    /// The rate by which the driver converts.
    pub rate_hz: f64,
    /// The device's count at time zero.
    pub origin: i64,
}

impl Stamps {
    pub fn to_ns(self, time: Time) -> i64 {
        library::ticks_to_ns(time as i64 + self.origin, self.rate_hz)
    }

    /// The stamp of the sample nearest to `stamp_ns`.
    pub fn nearest_sample_ns(self, stamp_ns: i64) -> i64 {
        library::ticks_to_ns(library::ns_to_ticks(stamp_ns, self.rate_hz), self.rate_hz)
    }

    /// Negative for a stamp from before time zero.
    pub fn to_time(self, stamp_ns: i64) -> i64 {
        library::ns_to_ticks(stamp_ns, self.rate_hz).saturating_sub(self.origin)
    }
}
