//! Follows the delay from transmit to receive as two sample clocks drift apart.
//!
//! It is a Kalman filter on the delay and its rate. With a probe each millisecond it settles to a
//! second-order loop of about 0.5 Hz, which has no lag at a steady rate. Between probes it coasts.

use crate::Time;

/// The delay that is left to the link, in samples either way. The sounding leaves half a sample,
/// so on one clock nothing is ever taken out.
const DEAD_ZONE: f64 = 1.0;
/// The variance of the delay that the sounding leaves, which it rounds to a whole sample.
const FIRST_VARIANCE: f64 = 0.25;
/// The rate that the carriers' offset foretells is doubted by this share and this much more, as
/// standard deviations: an offset can also come from two synthesisers on one reference.
const FIRST_RATE_SHARE: f64 = 0.3;
const FIRST_RATE_DOUBT: f64 = 0.5e-6;
/// The random walk of the rate in one second: as much as a crystal moves while it warms up.
const RATE_WALK: f64 = 0.05e-6;
/// A smaller rate may be only the estimate's noise, which is a sixth of this. It is followed for
/// no longer than `MAX_DOUBTFUL_COAST_S`, so that a long silence cannot move the time on one clock.
const MIN_CERTAIN_RATE: f64 = 0.25e-6;
const MAX_DOUBTFUL_COAST_S: f64 = 1.0;
/// On one clock a new beam or a fade can move the delay by a sample, which for a second looks like a
/// rate. So a rate that the carriers did not foretell is doubted too, until the delay is this far out.
const MIN_CERTAIN_DELAY: f64 = 3.0;
/// The standard deviations within which the delay is looked for.
const SIGMAS: f64 = 3.0;

/// Delays are in samples beyond the one that the sounding found, and rates in samples a sample.
#[derive(Clone, Copy, Debug)]
pub struct Drift {
    sample_rate_hz: f64,
    time: Time,
    delay: f64,
    rate: f64,
    foretold_rate: f64,
    delay_variance: f64,
    covariance: f64,
    rate_variance: f64,
}

impl Drift {
    /// After a sounding at `time`, whose frequency offset foretold `rate`.
    pub fn new(sample_rate_hz: f64, time: Time, rate: f64) -> Self {
        Self {
            sample_rate_hz,
            time,
            delay: 0.0,
            rate,
            foretold_rate: rate,
            delay_variance: FIRST_VARIANCE,
            covariance: 0.0,
            rate_variance: (FIRST_RATE_SHARE * rate).powi(2) + FIRST_RATE_DOUBT.powi(2),
        }
    }

    /// The delay to take out at `time`.
    pub fn shift(&self, time: Time) -> f64 {
        let delay = self.predict(time).delay;
        delay - delay.clamp(-DEAD_ZONE, DEAD_ZONE)
    }

    /// How far the delay at `time` may be from the one predicted.
    pub fn uncertainty(&self, time: Time) -> f64 {
        SIGMAS * self.predict(time).delay_variance.sqrt()
    }

    /// Takes in a `delay` that was measured at `time` with an error of `variance`.
    pub fn update(&mut self, time: Time, delay: f64, variance: f64) {
        *self = self.predict(time);
        let total = self.delay_variance + variance;
        let (gain, rate_gain) = (self.delay_variance / total, self.covariance / total);
        let error = delay - self.delay;
        self.delay += gain * error;
        self.rate += rate_gain * error;
        self.rate_variance -= rate_gain * self.covariance;
        self.covariance *= 1.0 - gain;
        self.delay_variance *= 1.0 - gain;
    }

    fn is_rate_certain(&self) -> bool {
        let was_foretold = (self.rate - self.foretold_rate).abs() < self.foretold_rate.abs() / 2.0;
        self.rate.abs() >= MIN_CERTAIN_RATE
            && (was_foretold || self.delay.abs() >= MIN_CERTAIN_DELAY)
    }

    fn predict(&self, time: Time) -> Self {
        let span = time.saturating_sub(self.time) as f64;
        let max_coast_s = if self.is_rate_certain() { f64::INFINITY } else { MAX_DOUBTFUL_COAST_S };
        let coasted = span.min(max_coast_s * self.sample_rate_hz);
        // What a doubtful rate is not followed for, the delay may have moved all the same.
        let unfollowed = self.rate * (span - coasted);
        let walk = RATE_WALK.powi(2) * span / self.sample_rate_hz;
        Self {
            sample_rate_hz: self.sample_rate_hz,
            time: time.max(self.time),
            delay: self.delay + self.rate * coasted,
            rate: self.rate,
            foretold_rate: self.foretold_rate,
            delay_variance: self.delay_variance
                + unfollowed.powi(2)
                + span * (2.0 * self.covariance + span * (self.rate_variance + walk / 3.0)),
            covariance: self.covariance + span * (self.rate_variance + walk / 2.0),
            rate_variance: self.rate_variance + walk,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    const SECOND: Time = 2_000_000;

    /// Measures `delay` of the seconds every `interval`, and returns the worst that is left of it.
    fn follow(drift: &mut Drift, until: Time, interval: usize, delay: impl Fn(f64) -> f64) -> f64 {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut worst = 0f64;
        for time in (0..until).step_by(interval) {
            let delay = delay(time as f64 / SECOND as f64);
            worst = worst.max((delay - drift.shift(time)).abs());
            drift.update(time, delay + rng.random_range(-0.4..0.4), 0.06);
        }
        worst
    }

    #[test]
    fn a_wandering_rate_is_followed_for_hours_and_through_a_silence() {
        // 5.5 ppm, which swings by 1 ppm in ten minutes.
        let delay = |seconds: f64| -11.0 * seconds + 200.0 * (1.0 - (seconds / 100.0).cos());
        let mut drift = Drift::new(2e6, 0, -5.5e-6);
        let end = 3 * 3600 * SECOND;
        let worst = follow(&mut drift, end, 40_000, delay);
        assert!(worst < DEAD_ZONE + 0.5, "{worst}");
        let later = end + 10 * SECOND;
        let error = delay((later / SECOND) as f64) - drift.shift(later) + DEAD_ZONE;
        assert!(error.abs() < drift.uncertainty(later).min(5.0), "{error}");
    }

    #[test]
    fn on_one_clock_nothing_is_taken_out_even_after_a_day_of_silence() {
        let mut drift = Drift::new(2e6, 0, 5e-9);
        assert_eq!(follow(&mut drift, 10 * SECOND, 2000, |_| 0.5), 0.5);
        assert_eq!(drift.shift(86_400 * SECOND), 0.0);
    }

    #[test]
    fn on_one_clock_a_hop_of_the_delay_just_before_a_silence_is_no_drift() {
        // Two synthesisers on one reference may foretell a rate that is not there.
        for foretold in [0.0, 5.5e-6] {
            let mut drift = Drift::new(2e6, 0, foretold);
            follow(&mut drift, 21 * SECOND / 4, 2000, |at_s| if at_s < 5.0 { -0.4 } else { 0.4 });
            let shift = drift.shift(600 * SECOND);
            assert!(shift.abs() < 1.0, "{shift} samples, with {foretold} foretold");
        }
    }

    #[test]
    fn a_rate_too_small_to_coast_on_is_still_looked_for_after_a_silence() {
        // 0.2 ppm, as between two good crystals.
        let delay = |seconds: f64| 0.4 * seconds;
        let mut drift = Drift::new(2e6, 0, 0.2e-6);
        follow(&mut drift, 10 * SECOND, 2000, delay);
        let error = delay(40.0) - drift.shift(40 * SECOND) - DEAD_ZONE;
        assert!(error.abs() < drift.uncertainty(40 * SECOND), "{error}");
    }

    #[test]
    fn a_rate_that_was_not_foretold_is_coasted_on_once_it_has_shown() {
        let mut drift = Drift::new(2e6, 0, 0.0);
        follow(&mut drift, 5 * SECOND, 2000, |seconds| 4.0 * seconds);
        let error = 4.0 * 15.0 - drift.shift(15 * SECOND) - DEAD_ZONE;
        assert!(error.abs() < 3.0, "{error}");
    }
}
