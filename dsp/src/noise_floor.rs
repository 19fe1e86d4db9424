//! Averages a noise power through glitches and sudden falls.

use crate::average::RunningMean;

/// The memory, in measurements. With 16 complex degrees of freedom in each, as in the silent slot
/// of a 4 × 4 array, the estimate scatters by `1 / √(16 · 127)`: 2 %, or 0.1 dB.
const MEMORY: f64 = 64.0;
/// A measurement is clipped to this many times the estimate. A glitch of any size then adds at most
/// 7/64, and a real rise is followed at 0.45 dB a measurement. The widest measurement, of one
/// complex degree of freedom, is clipped once in e⁸ ≈ 3,000 times, which biases nothing.
const MAX_STEP: f64 = 8.0;
/// After [`RESTART_AFTER_LOW`] measurements in a row under this share of the estimate, the average
/// restarts, since decaying by 30 dB would take 440. Chance does that once in 10⁴ measurements of
/// one degree of freedom, and practically never with more.
const LOW_SHARE: f64 = 0.25;
const RESTART_AFTER_LOW: u32 = 6;
/// The least noise, as a share of the carrier's power: about the rounding error of an `f32` sample.
pub const ROUNDING: f64 = 1e-14;

/// A running mean of noise powers that rises slowly and falls fast, since disturbances only add.
#[derive(Clone, Copy, Debug)]
pub struct NoiseFloor {
    mean: RunningMean,
    lows_in_a_row: u32,
}

impl NoiseFloor {
    pub fn new() -> Self {
        Self { mean: RunningMean::new(MEMORY), lows_in_a_row: 0 }
    }

    /// The estimate, in the unit of the measurements.
    pub fn power(&self) -> f64 {
        self.mean.get()
    }

    /// Whether there has been a measurement.
    pub fn is_known(&self) -> bool {
        !self.mean.is_empty()
    }

    pub fn add(&mut self, measured: f64) {
        let is_low = measured < LOW_SHARE * self.power();
        self.lows_in_a_row = if is_low { self.lows_in_a_row + 1 } else { 0 };
        if self.lows_in_a_row == RESTART_AFTER_LOW {
            *self = Self::new();
        }
        let limit = if self.is_known() { MAX_STEP * self.power() } else { f64::MAX };
        self.mean.add(measured.min(limit));
    }

    /// Keeps the estimate at or above the rounding error of samples that hold this `carrier` power.
    pub fn allow_for_rounding(&mut self, carrier: f64) {
        self.mean.raise_to(ROUNDING * carrier);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glitch_is_clipped_and_a_fall_is_followed_at_once() {
        let mut floor = NoiseFloor::new();
        (0..100).for_each(|_| floor.add(1.0));
        floor.add(1e9);
        assert_eq!(floor.power(), 1.0 + 7.0 / 64.0);
        (0..RESTART_AFTER_LOW).for_each(|_| floor.add(1e-3));
        assert_eq!(floor.power(), 1e-3);
    }
}
