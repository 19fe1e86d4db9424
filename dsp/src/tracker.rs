//! Averages repeated measurements of a channel that may drift or jump.

use crate::Matrix;

/// The innovation gate, in standard deviations of the innovation's mean power. Noise passes it once
/// in 50 measurements of one entry, and once in 200 of sixteen; only the excess counts as change.
const GATE: f64 = 3.0;

/// A Kalman filter with one variance for all entries, which reads its process noise off each
/// measurement: whatever noise cannot explain is taken to be a change in the channel.
#[derive(Clone, Debug)]
pub struct Tracker {
    estimate: Matrix,
    variance: f64,
    min_gain: f64,
}

impl Tracker {
    /// A tracker that knows nothing yet, and will remember about `memory` measurements.
    pub fn new(rows: usize, columns: usize, memory: f64) -> Self {
        let estimate = Matrix::zeros(rows, columns);
        Self { estimate, variance: f64::INFINITY, min_gain: memory.recip() }
    }

    pub fn estimate(&self) -> &Matrix {
        &self.estimate
    }

    /// The estimate, to refine by other means. Its variance is left as it is.
    pub fn estimate_mut(&mut self) -> &mut Matrix {
        &mut self.estimate
    }

    /// The error variance of one entry.
    pub fn variance(&self) -> f64 {
        self.variance
    }

    /// Makes the next measurement replace the estimate.
    pub fn forget(&mut self) {
        self.variance = f64::INFINITY;
    }

    /// Takes in a measurement whose entries have the error variance `noise`.
    pub fn update(&mut self, measured: &Matrix, noise: f64) {
        let spread = GATE / (measured.len() as f64).sqrt();
        let explained = (self.variance + noise) * (1.0 + spread);
        let change = (mean_distance(measured, &self.estimate) - explained).max(0.0);
        let prior = self.variance + change;
        if !(prior.is_finite() && noise > 0.0) {
            self.estimate.copy_from(measured);
            self.variance = noise;
            return;
        }
        let gain = (prior / (prior + noise)).max(self.min_gain);
        let entries = self.estimate.as_mut_slice().iter_mut().zip(measured.as_slice());
        entries.for_each(|(old, new)| *old += (new - *old) * gain);
        self.variance = (1.0 - gain).powi(2) * prior + gain * gain * noise;
    }
}

/// The mean squared difference between the entries of two matrices.
pub fn mean_distance(a: &Matrix, b: &Matrix) -> f64 {
    let squares = a.as_slice().iter().zip(b.as_slice()).map(|(a, b)| (a - b).norm_sqr());
    squares.sum::<f64>() / a.len() as f64
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::gaussian;

    #[test]
    fn averages_noise_away_and_follows_a_jump_at_once() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
        let mut draw = |variance| Matrix::from_fn(4, 4, |_, _| gaussian(&mut rng, variance));
        let mut tracker = Tracker::new(4, 4, 16.0);
        let (before, after) = (draw(1.0), draw(1.0));
        for _ in 0..100 {
            tracker.update(&(&before + draw(1e-3)), 1e-3);
        }
        assert!(mean_distance(tracker.estimate(), &before) < 1e-4);
        tracker.update(&(&after + draw(1e-3)), 1e-3);
        assert!(mean_distance(tracker.estimate(), &after) < 2e-3);
    }
}
