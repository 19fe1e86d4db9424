//! The real covariance of an array, and the filters that follow from it.

use nalgebra::{Cholesky, DMatrix, DVectorViewMut};

use super::rows::{RealRows, parts};
use crate::Complex;
use crate::antennas::{PerAntenna, inner};
use crate::kernel::real;

/// Always added to the diagonal, as a share of the trace: a little over the rounding error of sums
/// in `f32`. So no null is deeper than about 65 dB.
const MIN_LOADING: f64 = 3e-7;

/// C, of 2R × 2R. Circular noise of power σ² on each antenna has σ²/2 on its diagonal.
#[derive(Clone, Debug)]
pub struct Covariance {
    /// Only the lower triangle is kept.
    matrix: DMatrix<f64>,
    /// The Cholesky factor of C with its loading.
    factor: DMatrix<f64>,
}

impl Covariance {
    /// All zeros.
    pub fn new(antennas: usize) -> Self {
        let size = 2 * antennas;
        Self { matrix: DMatrix::zeros(size, size), factor: DMatrix::identity(size, size) }
    }

    /// Replaces C by the mean of `y yᵀ` over `samples`.
    pub fn measure(&mut self, samples: &RealRows) {
        self.average_in(samples, 1.0);
    }

    /// Moves C by `share` of the way to the mean of `y yᵀ` over `samples`.
    pub fn average_in(&mut self, samples: &RealRows, share: f64) {
        let scale = share / samples.len().max(1) as f64;
        for (a, first) in samples.rows().enumerate() {
            for (b, second) in samples.rows().enumerate().take(a + 1) {
                let kept = if share < 1.0 { (1.0 - share) * self.matrix[(a, b)] } else { 0.0 };
                self.matrix[(a, b)] = kept + scale * f64::from(real::dot(first, second));
            }
        }
    }

    /// Adds a real waveform of this power along `signature`.
    pub fn add(&mut self, signature: &[Complex], power: f64) {
        let signature = parts(signature);
        for (a, first) in signature.iter().enumerate() {
            for (b, second) in signature.iter().enumerate().take(a + 1) {
                self.matrix[(a, b)] += power * first * second;
            }
        }
    }

    /// Sets C to zero.
    pub fn clear(&mut self) {
        self.matrix.fill(0.0);
    }

    /// The power of all antennas together.
    pub fn power_w(&self) -> f64 {
        self.matrix.trace()
    }

    /// Prepares to [`solve`](Self::solve), with `loading_w` added to each real dimension.
    pub fn factorise(&mut self, loading_w: f64) {
        let loading_w = loading_w + MIN_LOADING * self.power_w() + f64::MIN_POSITIVE;
        self.factor.copy_from(&self.matrix);
        (0..self.factor.nrows()).for_each(|index| self.factor[(index, index)] += loading_w);
        // The factorisation takes the matrix by value; it is handed back to be used again.
        self.factor = Cholesky::new_unchecked(std::mem::take(&mut self.factor)).unpack_dirty();
    }

    /// `C⁻¹ signature`, by the latest factorisation.
    pub fn solve(&self, signature: &[Complex]) -> PerAntenna {
        let mut solution: PerAntenna = signature.iter().copied().collect();
        let parts: &mut [f64] = bytemuck::cast_slice_mut(&mut solution);
        let mut column = DVectorViewMut::from(parts);
        self.factor.solve_lower_triangular_unchecked_mut(&mut column);
        self.factor.tr_solve_lower_triangular_unchecked_mut(&mut column);
        solution
    }

    /// Row `index` of the filter that makes C white, by the latest factorisation, as weights.
    pub fn whitening_row(&self, index: usize) -> PerAntenna {
        let mut row: PerAntenna = (0..self.factor.nrows() / 2).map(|_| Complex::ZERO).collect();
        let parts: &mut [f64] = bytemuck::cast_slice_mut(&mut row);
        parts[index] = 1.0;
        self.factor.tr_solve_lower_triangular_unchecked_mut(&mut DVectorViewMut::from(parts));
        row
    }

    /// Takes over the matrix and the factorisation of another of the same size.
    pub fn copy_from(&mut self, other: &Self) {
        self.matrix.copy_from(&other.matrix);
        self.factor.copy_from(&other.factor);
    }

    /// The weights that pass `signature` at a gain of 1, and as little else as can be: minimum
    /// variance, distortionless response (MVDR). They are zero if the signature is.
    pub fn weights(&self, signature: &[Complex]) -> PerAntenna {
        let mut weights = self.solve(signature);
        let scale = inner(&weights, signature).re.recip();
        for weight in &mut weights {
            *weight = if scale.is_finite() { *weight * scale } else { Complex::ZERO };
        }
        weights
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::gaussian;
    use crate::{Samples, narrow};

    #[test]
    fn one_antenna_nulls_a_real_interferer_and_keeps_what_is_at_right_angles_to_it() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let (angle, len) = (0.6, 20_000);
        let samples = Samples::from_fn(1, len, |_, _| {
            let interference = gaussian(&mut rng, 1e4).re * Complex::cis(1.0);
            narrow(interference + gaussian(&mut rng, 2.0))
        });
        let (mut rows, mut covariance) = (RealRows::new(1, len), Covariance::new(1));
        rows.load(samples.all());
        covariance.measure(&rows);
        covariance.factorise(0.0);
        let mut output = vec![0.0; len];
        rows.combine(&covariance.weights(&[Complex::cis(1.0 + angle)]), &mut output);
        let power = f64::from(real::dot(&output, &output)) / len as f64;
        assert!((power * angle.sin().powi(2) - 1.0).abs() < 0.03, "{power}");
    }
}
