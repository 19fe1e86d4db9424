//! Removes the reader's own carrier, which reaches its receivers some 50 dB above any tag.

use std::ops::Range;

use crate::noise_floor::NoiseFloor;
use crate::rls::Recursion;
use crate::tracker::{Tracker, mean_distance};
use crate::{
    Complex, Matrix, Sample, Samples, SamplesView, antennas, kernel, narrow, pilots, widen,
};

/// The longest memory of the leakage, in measurements on pilots. The estimate's error then adds
/// 1/127 to the noise of one measurement, and a few per cent after noise has passed for a change.
const PILOT_MEMORY: f64 = 64.0;
/// The process noise between two measurements under a beam, against the error variance of one. It
/// gives a repeated beam a Kalman gain of 0.2, or a memory of five. It is empirical, on the
/// simulator's drift: such an estimate only limits beams and places phase noise, and cancels nothing.
const BEAM_PROCESS_NOISE: f64 = 0.05;

/// Tracks the R × M direct channel, and the noise, from stretches in which no tag modulates.
///
/// Because it holds the whole matrix, it can cancel a beam that it has never seen.
#[derive(Clone, Debug)]
pub struct Canceller {
    tracker: Tracker,
    /// Updates the tracker's estimate where a measurement shows only one direction of it.
    recursion: Recursion,
    /// The latest two least-squares measurements, and the latest's error variance per watt of noise.
    measured: Matrix,
    previous: Matrix,
    previous_variance: Option<f64>,
    noise: NoiseFloor,
}

impl Canceller {
    /// A canceller that has seen nothing, and so cancels nothing.
    pub fn new(rx_antennas: usize, tx_antennas: usize) -> Self {
        Self {
            tracker: Tracker::new(rx_antennas, tx_antennas, PILOT_MEMORY),
            recursion: Recursion::new(rx_antennas, tx_antennas),
            measured: Matrix::zeros(rx_antennas, tx_antennas),
            previous: Matrix::zeros(rx_antennas, tx_antennas),
            previous_variance: None,
            noise: NoiseFloor::new(),
        }
    }

    /// The direct channel, R × M.
    pub fn leakage(&self) -> &Matrix {
        self.tracker.estimate()
    }

    /// The noise power in one of the samples given to [`learn`](Self::learn), on one antenna.
    pub fn noise_w(&self) -> f64 {
        self.noise.power()
    }

    /// Whether [`noise_w`](Self::noise_w) is a measurement yet.
    pub fn knows_noise(&self) -> bool {
        self.noise.is_known()
    }

    /// The error variance of one entry of the leakage.
    pub fn error_variance(&self) -> f64 {
        self.tracker.variance()
    }

    /// Forgets the leakage but not the noise, as is right when the radio's phases may have moved.
    pub fn forget(&mut self) {
        self.tracker.forget();
        self.recursion.reset_covariance();
        self.previous_variance = None;
    }

    /// Learns from `received`, which holds nothing but the leakage of `sent` and noise. The rows
    /// of `sent` must be orthogonal, as for [`pilots::least_squares`].
    ///
    /// A single row of two samples or more shows the noise by itself. Otherwise the noise is read
    /// off the change since the last call, in which the steady distortion of pilots has no part.
    pub fn learn(&mut self, received: SamplesView, sent: SamplesView) {
        let earlier = self.previous_variance;
        let variance = self.measure(received, sent);
        if sent.row_count() == 1 && sent.len() > 1 {
            self.noise.add(self.misfit_w(received, sent.row(0)));
        } else if let Some(earlier) = earlier {
            self.noise.add(mean_distance(&self.measured, &self.previous) / (variance + earlier));
        }
        self.track(variance, sent.len());
    }

    /// As [`learn`](Self::learn), for leakage that moves too fast to show the noise.
    pub(crate) fn follow(&mut self, received: SamplesView, sent: SamplesView) {
        let variance = self.measure(received, sent);
        self.tracker.forget();
        self.track(variance, sent.len());
    }

    /// Returns the measurement's error variance for each watt of noise.
    fn measure(&mut self, received: SamplesView, sent: SamplesView) -> f64 {
        std::mem::swap(&mut self.measured, &mut self.previous);
        let variance = pilots::least_squares(received, sent, &mut self.measured);
        self.previous_variance = Some(variance);
        variance
    }

    fn track(&mut self, variance: f64, len: usize) {
        let leakage_w =
            self.measured.norm_squared() / self.measured.nrows() as f64 / (variance * len as f64);
        self.noise.allow_for_rounding(leakage_w);
        self.tracker.update(&self.measured, self.noise.power() * variance);
    }

    /// Learns that a steady carrier sent with the amplitudes `beam` arrived as `received`.
    pub(crate) fn learn_beam(&mut self, beam: &[Complex], received: &[Complex]) {
        self.recursion.add_process_noise(BEAM_PROCESS_NOISE);
        self.recursion.update(self.tracker.estimate_mut(), beam, received);
    }

    /// Makes the next measurement replace the noise power.
    pub(crate) fn forget_noise(&mut self) {
        self.noise = NoiseFloor::new();
    }

    /// Takes in a noise power that was measured elsewhere.
    pub(crate) fn learn_noise(&mut self, measured_w: f64) {
        self.noise.add(measured_w);
    }

    /// Sets `leaked`, R rows as long as those of `sent`, to the leakage of `sent`.
    pub fn predict(&self, sent: SamplesView, leaked: &mut Samples) {
        for (gains, row) in self.leakage().row_iter().zip(leaked.rows_mut()) {
            antennas::combine(gains.iter().copied(), sent, row);
        }
    }

    /// Subtracts the leakage of `sent` from the samples that begin at index `start`.
    #[deprecated(note = "subtract what `predict` gives, or use `cancel_carrier` for a steady beam")]
    pub fn cancel(&self, sent: SamplesView, samples: &mut Samples, start: usize) {
        for (r, row) in samples.rows_mut().enumerate() {
            let row = &mut row[start..start + sent.len()];
            for (m, waveform) in sent.rows().enumerate() {
                kernel::add_scaled(narrow(-self.leakage()[(r, m)]), waveform, row);
            }
        }
    }

    /// Subtracts the leakage of a steady carrier, sent with the amplitudes `beam`, from `range`.
    pub fn cancel_carrier(&self, beam: &[Complex], samples: &mut Samples, range: Range<usize>) {
        for (r, row) in samples.rows_mut().enumerate() {
            kernel::add_constant(narrow(-self.carrier(r, beam)), &mut row[range.clone()]);
        }
    }

    /// The leakage on one receive antenna of a steady carrier sent with the amplitudes `beam`.
    pub fn carrier(&self, rx_antenna: usize, beam: &[Complex]) -> Complex {
        beam.iter()
            .enumerate()
            .map(|(m, amplitude)| self.leakage()[(rx_antenna, m)] * amplitude)
            .sum()
    }

    /// The power that the latest fit of one row leaves unexplained, for each degree of freedom.
    fn misfit_w(&self, received: SamplesView, sent: &[Sample]) -> f64 {
        let mut energy = 0.0;
        for (row, gain) in received.rows().zip(&self.measured) {
            energy += row
                .iter()
                .zip(sent)
                .map(|(&y, &x)| (widen(y) - gain * widen(x)).norm_sqr())
                .sum::<f64>();
        }
        energy / (received.row_count() * (sent.len() - 1)) as f64
    }
}
