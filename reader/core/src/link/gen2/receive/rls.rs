//! Learns an R × M channel from what it makes of one beam after another.

use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::{Complex, Matrix, Vector};

use crate::link::gen2::overlap;

/// The variance of an entry that nothing is known of, where a measurement under 1 W has 1.
const UNKNOWN: f64 = 1e5;

/// Recursive least squares. In directions that no beam has tried, the estimate is zero.
pub struct Rls {
    estimate: Matrix,
    covariance: Matrix,
    /// The latest beam at unit power, and what is left to explain of what it gave.
    beam: Vector,
    error: Vector,
    gain: Vector,
}

impl Rls {
    pub fn new(rx_antennas: usize, tx_antennas: usize) -> Self {
        let mut rls = Self {
            estimate: Matrix::zeros(rx_antennas, tx_antennas),
            covariance: Matrix::zeros(tx_antennas, tx_antennas),
            beam: Vector::zeros(tx_antennas),
            error: Vector::zeros(rx_antennas),
            gain: Vector::zeros(tx_antennas),
        };
        rls.clear();
        rls
    }

    pub fn estimate(&self) -> &Matrix {
        &self.estimate
    }

    /// The mean variance of an entry, where a measurement under 1 W has 1.
    pub fn variance(&self) -> f64 {
        self.covariance.trace().re / self.covariance.nrows() as f64
    }

    pub fn clear(&mut self) {
        self.estimate.fill(Complex::ZERO);
        self.reset_covariance();
    }

    /// Keeps the estimate only until each direction is tried again.
    pub fn reset_covariance(&mut self) {
        self.covariance.fill(Complex::ZERO);
        self.covariance.fill_diagonal(UNKNOWN.into());
    }

    /// Allows for each entry having moved by this variance.
    pub fn add_process_noise(&mut self, variance: f64) {
        (0..self.covariance.nrows()).for_each(|index| self.covariance[(index, index)] += variance);
    }

    /// The mean power of the parts of the estimate that do not arrive along `signature`, for each
    /// of their degrees of freedom. A tag's channel has none, so they show how far it errs.
    pub fn misfit(&self, signature: &[Complex]) -> f64 {
        let along = |column| overlap(signature, column).norm_sqr() / power_w(signature);
        let (rx, tx) = self.estimate.shape();
        let explained: f64 = self.estimate.as_slice().chunks_exact(rx).map(along).sum();
        (self.estimate.norm_squared() - explained) / ((rx - 1) * tx).max(1) as f64
    }

    /// Takes in that `beam` gave `received`.
    pub fn learn(&mut self, beam: &[Complex], received: &[Complex]) {
        let scale = power_w(beam).sqrt().recip();
        if !(scale * power_w(received)).is_finite() {
            return;
        }
        self.beam.iter_mut().zip(beam).for_each(|(unit, amplitude)| *unit = amplitude * scale);
        self.error.iter_mut().zip(received).for_each(|(error, value)| *error = value * scale);
        self.error.gemv(-Complex::ONE, &self.estimate, &self.beam, Complex::ONE);
        self.gain.gemv(Complex::ONE, &self.covariance, &self.beam, Complex::ZERO);
        let share = Complex::from((1.0 + self.beam.dotc(&self.gain).re).recip());
        self.estimate.gerc(share, &self.error, &self.gain, Complex::ONE);
        self.covariance.gerc(-share, &self.gain, &self.gain, Complex::ONE);
    }
}
