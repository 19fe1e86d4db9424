//! The state that the threads share. Each value is one atomic, so nothing waits and nothing is lost.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use scatterbeam_hal::Time;

#[derive(Default)]
pub struct Shared {
    /// Silences the transmitter from its next buffer on, ahead of any change that is waiting.
    pub switched_off: AtomicBool,
    /// The samples of signal since the first transmission, lost ones included.
    pub signal: AtomicU64,
    /// The radio's time at the end of the last read.
    pub time: AtomicU64,
    /// The transmit lead, in samples.
    pub lead: AtomicU64,
    /// The time spent in the link's receiver.
    pub busy_ns: AtomicU64,
    /// The records of what was sent that found the receiver's queue full.
    pub lost_records: AtomicU64,
    /// The bits of an `f64`, or zero for no limit.
    leakage_limit_w: AtomicU64,
    /// One more than the number of the latest change that the transmitter has taken.
    changes_taken: AtomicU64,
    settings_since: AtomicU64,
}

impl Shared {
    /// The most that leakage may bring to one receive antenna.
    pub(super) fn leakage_limit_w(&self) -> Option<f64> {
        Some(f64::from_bits(self.leakage_limit_w.load(Relaxed))).filter(|&limit_w| limit_w > 0.0)
    }

    pub(super) fn set_leakage_limit(&self, limit_w: Option<f64>) {
        self.leakage_limit_w.store(limit_w.unwrap_or(0.0).to_bits(), Relaxed);
    }

    /// Since when the settings of this `change` are on the air, if they are the latest there.
    pub fn on_air(&self, change: u64) -> Option<Time> {
        (self.changes_taken.load(Acquire) == change + 1).then(|| self.settings_since.load(Relaxed))
    }

    pub(super) fn acknowledge(&self, change: u64, since: Time) {
        self.settings_since.store(since, Relaxed);
        self.changes_taken.store(change + 1, Release);
    }
}
