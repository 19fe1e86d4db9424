//! Recursive least squares (RLS): learns an R × M channel from one beam after another.
//!
//! Beams are scaled to 1 W first, so variances are in units of one measurement's error at 1 W.

use crate::antennas::power_w;
use crate::{Complex, Matrix, Vector};

/// The prior variance of an entry. It shrinks the first measurement in each direction by one part
/// in 10⁵, and leaves an `f64` covariance eleven digits after that has been subtracted out.
const PRIOR_VARIANCE: f64 = 1e5;

/// An estimate and its covariance. In directions that no beam has tried, the estimate is zero.
#[derive(Clone, Debug)]
pub struct Rls {
    estimate: Matrix,
    recursion: Recursion,
}

impl Rls {
    /// An estimator that knows nothing yet.
    pub fn new(rx_antennas: usize, tx_antennas: usize) -> Self {
        Self {
            estimate: Matrix::zeros(rx_antennas, tx_antennas),
            recursion: Recursion::new(rx_antennas, tx_antennas),
        }
    }

    /// The channel, R × M.
    pub fn estimate(&self) -> &Matrix {
        &self.estimate
    }

    /// The mean error variance of an entry.
    pub fn variance(&self) -> f64 {
        let covariance = &self.recursion.covariance;
        covariance.trace().re / covariance.nrows() as f64
    }

    /// Forgets everything.
    pub fn clear(&mut self) {
        self.estimate.fill(Complex::ZERO);
        self.reset_covariance();
    }

    /// Keeps the estimate only until each direction is tried again.
    pub fn reset_covariance(&mut self) {
        self.recursion.reset_covariance();
    }

    /// Allows for each entry having moved by this variance.
    pub fn add_process_noise(&mut self, variance: f64) {
        self.recursion.add_process_noise(variance);
    }

    /// Takes in that `beam` gave `received`. A zero beam, or values not finite, are ignored.
    pub fn learn(&mut self, beam: &[Complex], received: &[Complex]) {
        self.recursion.update(&mut self.estimate, beam, received);
    }
}

/// The RLS update apart from the estimate, for one that is also learned in other ways.
#[derive(Clone, Debug)]
pub(crate) struct Recursion {
    /// M × M, and the same for every row of the estimate.
    covariance: Matrix,
    /// Buffers: the beam at unit power, its innovation, and the covariance times that beam.
    beam: Vector,
    innovation: Vector,
    gain: Vector,
}

impl Recursion {
    pub fn new(rx_antennas: usize, tx_antennas: usize) -> Self {
        Self {
            covariance: Matrix::from_diagonal_element(
                tx_antennas,
                tx_antennas,
                PRIOR_VARIANCE.into(),
            ),
            beam: Vector::zeros(tx_antennas),
            innovation: Vector::zeros(rx_antennas),
            gain: Vector::zeros(tx_antennas),
        }
    }

    pub fn reset_covariance(&mut self) {
        self.covariance.fill(Complex::ZERO);
        self.covariance.fill_diagonal(PRIOR_VARIANCE.into());
    }

    pub fn add_process_noise(&mut self, variance: f64) {
        (0..self.covariance.nrows()).for_each(|index| self.covariance[(index, index)] += variance);
    }

    pub fn update(&mut self, estimate: &mut Matrix, beam: &[Complex], received: &[Complex]) {
        let scale = power_w(beam).sqrt().recip();
        if !(scale * power_w(received)).is_finite() {
            return;
        }
        self.beam.iter_mut().zip(beam).for_each(|(unit, amplitude)| *unit = amplitude * scale);
        self.innovation.iter_mut().zip(received).for_each(|(entry, value)| *entry = value * scale);
        self.innovation.gemv(-Complex::ONE, estimate, &self.beam, Complex::ONE);
        self.gain.gemv(Complex::ONE, &self.covariance, &self.beam, Complex::ZERO);
        let share = Complex::from((1.0 + self.beam.dotc(&self.gain).re).recip());
        estimate.gerc(share, &self.innovation, &self.gain, Complex::ONE);
        self.covariance.gerc(-share, &self.gain, &self.gain, Complex::ONE);
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::{gaussian, rayleigh};

    #[test]
    fn it_equals_batch_least_squares() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
        let mut beams = Matrix::zeros(4, 9);
        for mut beam in beams.column_iter_mut() {
            beam.copy_from(&rayleigh(&mut rng, 4, 1.0).normalize());
        }
        let received = Matrix::from_fn(3, 9, |_, _| gaussian(&mut rng, 1.0));
        let mut rls = Rls::new(3, 4);
        for (beam, values) in beams.as_slice().chunks(4).zip(received.as_slice().chunks(3)) {
            rls.learn(beam, values);
        }
        let covariance = (&beams * beams.adjoint()).try_inverse().unwrap();
        let batch = received * beams.adjoint() * &covariance;
        assert!((rls.estimate() - &batch).norm() < 1e-4 * batch.norm());
        assert!((4.0 * rls.variance() / covariance.trace().re - 1.0).abs() < 1e-4);
    }
}
