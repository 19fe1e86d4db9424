//! Decides whether the best fit of a preamble is a tag or noise.
//!
//! The antennas are combined for the signature that the fit gave, and the real part of the result
//! is kept. The fit's energy over the variance of what it leaves unexplained, there and in the
//! silence before it, is then at most `2R · F(2R, n)` distributed when there is no tag. That holds
//! for noise of any level, however it is shared among the antennas and between I and Q.

use crate::Sample;

/// The chips over which the carrier's remains are taken to be a straight line.
const STRETCH_CHIPS: usize = 18;
/// The least share of the fitted amplitude that the tone and the sync must each have. A spur at
/// the BLF matches the tone alone.
const LEAST_SHARE: f32 = 0.5;

/// What a fit leaves unexplained.
#[derive(Clone, Copy, Debug, Default)]
pub struct Residue {
    energy: f64,
    freedom: usize,
}

impl Residue {
    /// The residue of combined chips that should be nothing (`silence`), then `anchor`.
    pub fn of(silence: &[Sample], received: &[Sample], anchor: &[Sample]) -> Self {
        let mut residue = Self::default();
        residue.add(silence.len(), |index| silence[index].re);
        residue.add(anchor.len(), |index| received[index].re - anchor[index].re);
        residue.freedom -= 1;
        residue
    }

    /// The variance of a chip's real part.
    pub fn variance(&self) -> f64 {
        self.energy / self.freedom as f64
    }

    /// The chance that noise alone gives one fit of `chips` chips so little residue. No variance
    /// under `least_variance` is believed.
    pub fn chance(&self, chips: usize, antennas: usize, least_variance: f64) -> f64 {
        let freedom = self.freedom as f64;
        let share = freedom / (freedom + chips as f64 / (self.variance() + least_variance));
        // The tail of the F distribution is a finite sum when its first parameter is even.
        let mut term = share.powf(freedom / 2.0);
        (1..=antennas).fold(0.0, |sum, k| {
            let sum = sum + term;
            term *= (1.0 - share) * (freedom / 2.0 + k as f64 - 1.0) / k as f64;
            sum
        })
    }

    /// Adds `len` errors, less the straight line that best fits each stretch of them.
    fn add(&mut self, len: usize, error: impl Fn(usize) -> f32) {
        if len < 3 {
            return;
        }
        let stretches = len.div_ceil(STRETCH_CHIPS);
        for stretch in 0..stretches {
            let range = len * stretch / stretches..len * (stretch + 1) / stretches;
            let (count, middle) = (range.len() as f64, (range.start + range.end - 1) as f64 / 2.0);
            let (mut sum, mut moment, mut squares) = (0.0, 0.0, 0.0);
            self.freedom += range.len() - 2;
            for index in range {
                let error = f64::from(error(index));
                sum += error;
                moment += error * (index as f64 - middle);
                squares += error * error;
            }
            let line = sum * sum / count + moment * moment * 12.0 / (count * (count * count - 1.0));
            self.energy += (squares - line).max(0.0);
        }
    }
}

/// Whether both the anchor's tone and its last `sync_chips` are in `received`.
pub fn has_both_parts(received: &[Sample], anchor: &[Sample], sync_chips: usize) -> bool {
    let split = anchor.len() - sync_chips;
    [0..split, split..anchor.len()].into_iter().all(|part| {
        let least = LEAST_SHARE * part.len() as f32;
        part.map(|index| received[index].re * anchor[index].re).sum::<f32>() >= least
    })
}
