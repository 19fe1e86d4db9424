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
/// Streams that last this long end an outage, whatever they delivered. It is longer than any of the
/// time-outs by which a radio is found to have failed.
const RECOVERED_S: f64 = 5.0;

pub struct Outage {
    pace: Pace,
    limit_s: f64,
    /// When the radio last worked. There is none until it first fails.
    began: Option<Instant>,
    /// The outage's length in lock step.
    counted_s: f64,
    /// Its length at the latest failure, and at the latest samples.
    failed_s: f64,
    last_samples_s: f64,
}

/// What a radio's streams did before they failed.
pub struct Streamed {
    pub seconds: f64,
    pub last_read: Instant,
    /// Whether the link could use the last of their samples.
    pub was_usable: bool,
}

impl Outage {
    pub fn new(pace: Pace, limit_s: f64) -> Self {
        Self { pace, limit_s, began: None, counted_s: 0.0, failed_s: 0.0, last_samples_s: 0.0 }
    }

    /// Begins a new outage if the radio has worked since it last failed: for long, or usefully for
    /// half of that time. One that only starts and fails again is still in the same outage.
    pub fn add_failure(&mut self, streamed: Streamed) {
        self.add_signal(streamed.seconds);
        let is_mostly_up = streamed.seconds >= (self.seconds() - self.failed_s) / 2.0;
        let has_worked = streamed.seconds >= RECOVERED_S || streamed.was_usable && is_mostly_up;
        if has_worked || self.began.is_none() {
            *self = Self { began: Some(streamed.last_read), ..Self::new(self.pace, self.limit_s) };
        } else if streamed.seconds > 0.0 {
            self.last_samples_s = self.seconds();
        }
        self.failed_s = self.seconds();
    }

    /// How long there have been no samples at all.
    pub fn silent_s(&self) -> f64 {
        self.seconds() - self.last_samples_s
    }

    fn seconds(&self) -> f64 {
        match self.pace {
            Pace::RealTime => self.began.map_or(0.0, |began| began.elapsed().as_secs_f64()),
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

    /// Counts signal that a stepped radio went through.
    pub fn add_signal(&mut self, seconds: f64) {
        self.counted_s += seconds;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many restarts a radio gets that fails after streaming for `up_s` each time, and takes
    /// `down_s` to start; `None` if they go on without end.
    fn restarts(up_s: f64, was_usable: bool, down_s: f64) -> Option<usize> {
        let mut outage = Outage::new(Pace::LockStep, 60.0);
        (0..10_000).position(|_| {
            outage.add_failure(Streamed { seconds: up_s, last_read: Instant::now(), was_usable });
            outage.next_pause_s().map(|pause_s| outage.add_signal(pause_s + down_s)).is_none()
        })
    }

    #[test]
    fn a_radio_that_fails_again_after_each_start_is_given_up() {
        for (up_s, was_usable, down_s) in [(0.0, false, 0.0), (0.05, true, 0.5), (2.0, false, 0.1)]
        {
            assert!(restarts(up_s, was_usable, down_s).is_some_and(|count| count < 100), "{up_s}");
        }
    }

    #[test]
    fn a_radio_that_mostly_works_is_restarted_for_ever() {
        assert_eq!((restarts(0.5, true, 0.1), restarts(6.0, false, 9.0)), (None, None));
    }
}
