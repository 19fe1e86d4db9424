//! Tells when a driver's transmit queues have been empty for long enough to fall out of step.
//!
//! LimeSuite's transmit thread waits 100 ms on each channel's queue in turn, and sends a packet if
//! any had samples. A write that comes during the second wait sends channel 1 a packet ahead of
//! channel 0, and there it stays. Only a restart of the stream clears both queues.

use std::time::{Duration, Instant};

/// A filler is due after this share of the longest gap, which leaves the rest for a slow host.
const FILLER_SHARE: f64 = 0.25;

pub struct KeepAlive {
    max_gap: Duration,
    last_write: Instant,
    lapsed: bool,
}

impl KeepAlive {
    /// For a stream that has just started.
    pub fn new(max_gap_s: f64) -> Self {
        Self {
            max_gap: Duration::from_secs_f64(max_gap_s),
            last_write: Instant::now(),
            lapsed: false,
        }
    }

    /// Call it after the write, so that a stall on the way to the driver counts too.
    pub fn note_write(&mut self) {
        self.lapsed = self.has_lapsed();
        self.last_write = Instant::now();
    }

    /// Whether any gap since the stream started has been too long.
    pub fn has_lapsed(&self) -> bool {
        self.lapsed || self.last_write.elapsed() > self.max_gap
    }

    pub fn filler_is_due(&self) -> bool {
        self.last_write.elapsed() > self.max_gap.mul_f64(FILLER_SHARE)
    }
}
