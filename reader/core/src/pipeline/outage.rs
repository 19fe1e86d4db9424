//! How long a failed radio has been away, and when to try it again.

use std::time::Instant;

use crate::pace::Pace;

/// The pause before the next try, as a share of the outage so far. The pauses so grow
/// exponentially, and a radio that is back waits at most this share of its outage longer.
const BACK_OFF_SHARE: f64 = 0.25;
/// The longest pause. With it, the default limit of a minute takes about 80 tries.
const MAX_PAUSE_S: f64 = 1.0;
/// What one try counts for in lock step, where the wall clock may not decide anything.
const LOCK_STEP_TRY_S: f64 = 0.01;

pub struct Outage {
    pace: Pace,
    /// When the radio last delivered samples.
    began: Instant,
    /// The outage's length in lock step.
    counted_s: f64,
    limit_s: f64,
}

impl Outage {
    pub fn new(pace: Pace, began: Instant, limit_s: f64) -> Self {
        Self { pace, began, counted_s: 0.0, limit_s }
    }

    pub fn seconds(&self) -> f64 {
        match self.pace {
            Pace::RealTime => self.began.elapsed().as_secs_f64(),
            Pace::LockStep => self.counted_s,
        }
    }

    /// Counts a try, and returns the pause that goes before it, or `None` if the limit has passed.
    pub fn next_pause_s(&mut self) -> Option<f64> {
        let seconds = self.seconds();
        self.counted_s += LOCK_STEP_TRY_S;
        let left_s = self.limit_s - seconds;
        (left_s > 0.0).then(|| (BACK_OFF_SHARE * seconds).min(MAX_PAUSE_S).min(left_s))
    }

    /// Counts signal that a stepped radio went through without delivering it.
    pub fn add_signal(&mut self, seconds: f64) {
        self.counted_s += seconds;
    }
}
