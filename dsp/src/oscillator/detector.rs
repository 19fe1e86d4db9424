//! The phase detector, and the test for phase noise.
//!
//! Thermal noise and interference are circular: they move the leakage as much in amplitude as in
//! phase. Only an oscillator moves the phase alone.

use crate::antennas::{PerAntenna, inner, power_w, snapshot};
use crate::average::RunningMean;
use crate::whiten::Whitener;
use crate::{Complex, Sample, SamplesView};

/// The share of votes over which there is phase noise. At a ratio of 4, circular noise wins at most
/// 30 % of them, which is for measurements of a single sample: `P(F(1, 1) > 4)`.
const MAJORITY: f64 = 0.6;
/// The memory of the vote, in measurements. That share of 30 % then scatters by 4 %, a seventh of its
/// distance from the majority. Phase noise that sets in is found in 35 to 60 measurements.
const VOTE_MEMORY: f64 = 64.0;

/// The mean square errors of a carrier: in rad², and as a share of its power.
#[derive(Clone, Copy, Debug)]
pub struct CarrierErrors {
    pub phase: f64,
    pub amplitude: f64,
}

impl CarrierErrors {
    /// From small errors, each divided by the carrier, so that the imaginary part is the phase.
    pub fn of(errors: impl ExactSizeIterator<Item = Sample>) -> Self {
        let count = errors.len() as f64;
        let (mut phase, mut amplitude) = (0.0, 0.0);
        for error in errors {
            phase += f64::from(error.im).powi(2);
            amplitude += f64::from(error.re).powi(2);
        }
        Self { phase: phase / count, amplitude: amplitude / count }
    }

    /// Whether the phase errs over `ratio` times as much as the amplitude, in power.
    pub fn shows_phase_noise(self, ratio: f64) -> bool {
        self.phase > ratio * self.amplitude
    }
}

/// Decides whether there is phase noise, by a running vote of measurements.
///
/// A vote has no scale, so neither a glitch nor a beam with little leakage can outweigh the rest.
#[derive(Clone, Copy, Debug)]
pub struct PhaseNoiseTest {
    share_of_votes: RunningMean,
}

impl PhaseNoiseTest {
    /// It starts with one vote for phase noise, since removing that needlessly costs far less than
    /// leaving it in.
    pub fn new() -> Self {
        Self { share_of_votes: RunningMean::with_prior(1.0, 1.0, VOTE_MEMORY) }
    }

    pub fn has_phase_noise(&self) -> bool {
        self.share_of_votes.get() > MAJORITY
    }

    /// Counts a vote for phase noise if `errors` [show it](CarrierErrors::shows_phase_noise).
    pub fn add(&mut self, errors: CarrierErrors, ratio: f64) {
        self.share_of_votes.add(errors.shows_phase_noise(ratio).into());
    }
}

/// Correlates received leakage with what was expected. Both are whitened first, which makes the
/// angle the maximum-likelihood phase under interference.
pub struct PhaseDetector<'a> {
    derotation: Complex,
    whitener: &'a Whitener,
    correlation: Complex,
    /// Sums over the snapshots, in watts.
    expected_energy: f64,
    phase_energy: f64,
    amplitude_energy: f64,
}

impl<'a> PhaseDetector<'a> {
    /// A detector that measures from `phase`, in radians.
    pub fn new(phase: f64, whitener: &'a Whitener) -> Self {
        Self {
            derotation: Complex::cis(-phase),
            whitener,
            correlation: Complex::ZERO,
            expected_energy: 0.0,
            phase_energy: 0.0,
            amplitude_energy: 0.0,
        }
    }

    /// Takes in one snapshot of the array.
    pub fn add(&mut self, received: PerAntenna, expected: PerAntenna) {
        self.correlate(received, expected, self.derotation);
    }

    /// Takes in every snapshot of a stretch, whose phase is measured at its middle. The ramp of a
    /// known frequency is undone first, or the stronger snapshots would pull the phase their way.
    pub fn add_all(
        &mut self,
        received: SamplesView,
        expected: SamplesView,
        radians_per_sample: f64,
    ) {
        let step = Complex::cis(-radians_per_sample);
        let to_first = radians_per_sample * (received.len() - 1) as f64 / 2.0;
        let mut derotation = self.derotation * Complex::cis(to_first);
        for index in 0..received.len() {
            self.correlate(snapshot(received, index), snapshot(expected, index), derotation);
            derotation *= step;
        }
    }

    fn correlate(
        &mut self,
        mut received: PerAntenna,
        mut expected: PerAntenna,
        derotation: Complex,
    ) {
        self.whitener.apply_to_vector(&mut received);
        self.whitener.apply_to_vector(&mut expected);
        let product = inner(&expected, &received) * derotation;
        let power = power_w(&expected).max(f64::MIN_POSITIVE);
        self.correlation += product;
        self.expected_energy += power;
        self.phase_energy += product.im.powi(2) / power;
        // By the magnitude and not the real part, so that even a large turn shows in the phase alone.
        self.amplitude_energy += (product.norm_sqr().sqrt() - power).powi(2) / power;
    }

    /// How far the received leakage has turned, within ±π.
    pub fn turn(&self) -> f64 {
        self.correlation.arg()
    }

    /// The variance of that turn in white noise of this power.
    pub fn turn_variance(&self, noise_w: f64) -> f64 {
        noise_w / (2.0 * self.expected_energy)
    }

    /// The errors of the snapshots, in which that turn counts.
    pub fn errors(&self) -> CarrierErrors {
        CarrierErrors {
            phase: self.phase_energy / self.expected_energy,
            amplitude: self.amplitude_energy / self.expected_energy,
        }
    }
}
