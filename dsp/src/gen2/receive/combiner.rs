//! Combines the I and Q of all antennas into one stream, in which the tag's states are ±1.
//!
//! The weights are widely linear MVDR ones. They are learned from what a reply's own preamble leaves
//! unexplained, since the directions of phase noise, lamps and ballasts turn with every beam.

use crate::antennas::{PerAntenna, inner, power_w};
use crate::widely_linear::{Covariance, RealRows};
use crate::{Complex, Sample, SamplesView, narrow};

/// The diagonal loading in noise floors, against the share x of the samples that the weights use up:
/// (2R - 1) / n. In white noise they then lose `x / (1 + 6x)²`, which is at most 0.2 dB.
const LOADING_FLOORS: f64 = 6.0;
/// The turn of the tag's phase that the weights allow for, in radians: that over an RN16 at 0.7 m/s.
const TURN_RAD: f64 = 0.03;
/// The quadrature is scaled down when it has this many times the noise of the real part, which
/// chance does to under one reply in twenty.
const NOISY_QUADRATURE: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct Combiner {
    errors: RealRows,
    covariance: Covariance,
    loading: f64,
    error_power: f64,
    /// The weights for the stream's real part, and for the imaginary one that shows the tag's phase.
    in_phase: PerAntenna,
    quadrature: PerAntenna,
    output: Vec<f32>,
}

impl Combiner {
    /// For up to `capacity` errors.
    pub fn new(antennas: usize, capacity: usize) -> Self {
        Self {
            errors: RealRows::new(antennas, capacity),
            covariance: Covariance::new(antennas),
            loading: 0.0,
            error_power: 0.0,
            in_phase: PerAntenna::new(),
            quadrature: PerAntenna::new(),
            output: vec![0.0; capacity],
        }
    }

    /// Learns to pass `signature` and to reject the like of `errors`, of which `freedom` are
    /// independent. What is under the share `ignored` of the tag's power is not worth a null.
    pub fn design(
        &mut self,
        signature: &[Complex],
        errors: SamplesView,
        freedom: f64,
        ignored: f64,
    ) {
        self.errors.load(errors);
        self.covariance.measure(&self.errors);
        self.error_power = self.covariance.power_w();
        let antennas = errors.row_count();
        let used = ((2 * antennas - 1) as f64 / freedom).min(0.5);
        self.loading = LOADING_FLOORS * used * noise_floor(&mut self.covariance, antennas, freedom);
        let turned: PerAntenna = signature.iter().map(|value| value * Complex::I).collect();
        self.covariance.add(&turned, TURN_RAD * TURN_RAD);
        self.covariance.factorise(self.loading + ignored * power_w(signature));
        let in_phase = self.covariance.weights(signature);
        self.covariance.add(signature, 1.0);
        self.covariance.factorise(self.loading);
        let quadrature = self.covariance.weights(&turned);

        // The quadrature may lie in the very dimension that was nulled. It must not bring that back.
        let ratio = self.error_energy(&quadrature) / self.error_energy(&in_phase);
        let scale = if ratio > NOISY_QUADRATURE { ratio.sqrt().recip() } else { 1.0 };
        self.in_phase = in_phase;
        self.quadrature = quadrature.iter().map(|weight| weight * scale).collect();
    }

    /// Sets `output` to the stream of `samples`.
    pub fn apply(&self, samples: SamplesView, output: &mut [Sample]) {
        combine(&self.in_phase, &self.quadrature, samples, output);
    }

    /// What the stream's real part shows of a waveform with this `signature`.
    pub fn gain(&self, signature: &[Complex]) -> f64 {
        inner(&self.in_phase, signature).re
    }

    /// The mean power of the errors, on all antennas together.
    pub fn error_power(&self) -> f64 {
        self.error_power
    }

    /// Sets `covariance` to `scale` times that of the errors, ready to solve.
    pub fn describe_errors(&self, scale: f64, covariance: &mut Covariance) {
        covariance.clear();
        covariance.average_in(&self.errors, scale);
        covariance.factorise(scale * self.loading);
    }

    fn error_energy(&mut self, weights: &[Complex]) -> f64 {
        let output = &mut self.output[..self.errors.len()];
        self.errors.combine(weights, output);
        output.iter().map(|&error| f64::from(error).powi(2)).sum()
    }
}

/// The noise in a real dimension that holds no interference, from a `covariance` of `count` samples.
///
/// It is the harmonic mean of the eigenvalues, which the few large ones hardly move. In a Wishart
/// matrix of p dimensions that is short by `1 - p / count`. With under 2p samples the smallest
/// eigenvalues say little, and their plain mean is blended in.
pub fn noise_floor(covariance: &mut Covariance, antennas: usize, count: f64) -> f64 {
    let dimensions = 2 * antennas;
    let mean = covariance.power_w() / dimensions as f64;
    let share = dimensions as f64 / count.max(1.0);
    covariance.factorise(0.0);
    let rows = (0..dimensions).map(|index| power_w(&covariance.whitening_row(index)));
    let harmonic = dimensions as f64 / rows.sum::<f64>();
    // `min` also replaces the NaN of a matrix that rounding has left indefinite.
    (harmonic / (1.0 - share).max(0.5)).min(mean) + mean * (1.0 - 0.5 / share).max(0.0)
}

/// `output[n] = Re(in_phaseᴴ y[n]) + j Re(quadratureᴴ y[n])`.
pub fn combine(
    in_phase: &[Complex],
    quadrature: &[Complex],
    samples: SamplesView,
    output: &mut [Sample],
) {
    output.fill(Sample::ZERO);
    for ((&a, &b), row) in in_phase.iter().zip(quadrature).zip(samples.rows()) {
        let (a, b) = (narrow(a), narrow(b));
        for (sum, y) in output.iter_mut().zip(row) {
            *sum += Sample::new(a.re * y.re + a.im * y.im, b.re * y.re + b.im * y.im);
        }
    }
}
