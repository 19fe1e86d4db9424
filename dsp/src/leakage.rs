//! Removes the reader's own carrier, which reaches its receivers some 50 dB above any tag.

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::tracker::{Tracker, mean_distance};
use crate::{
    Complex, MAX_ANTENNAS, Matrix, Sample, Samples, Window, kernel, narrow, pilots, widen,
};

/// Measurements averaged into the leakage. At 64 the estimate adds under 1 % to the noise.
const LEAKAGE_MEMORY: f64 = 64.0;
/// Measurements averaged into the noise power.
const NOISE_MEMORY: f64 = 64.0;
/// The most that one measurement may say the noise has grown, so that a glitch is soon forgotten.
const NOISE_STEP_LIMIT: f64 = 8.0;
/// When this many measurements in a row are under a quarter of the noise, its average starts anew.
const QUIET_RUN: u32 = 6;
/// The least noise, as a share of the leakage: about the rounding error of a sample.
const ROUNDING: f64 = 1e-14;

/// Tracks the R × M direct channel, and the noise, from stretches in which no tag modulates.
///
/// Because it holds the whole matrix, it can cancel a beam that it has never seen.
#[derive(Clone, Debug)]
pub struct Canceller {
    tracker: Tracker,
    measured: Matrix,
    previous: Matrix,
    previous_variance: Option<f64>,
    noise_w: f64,
    noise_measurements: f64,
    quiet_run: u32,
}

impl Canceller {
    /// A canceller that has seen nothing, and so cancels nothing.
    pub fn new(rx_antennas: usize, tx_antennas: usize) -> Self {
        Self {
            tracker: Tracker::new(rx_antennas, tx_antennas, LEAKAGE_MEMORY),
            measured: Matrix::zeros(rx_antennas, tx_antennas),
            previous: Matrix::zeros(rx_antennas, tx_antennas),
            previous_variance: None,
            noise_w: 0.0,
            noise_measurements: 0.0,
            quiet_run: 0,
        }
    }

    /// The direct channel, R × M.
    pub fn leakage(&self) -> &Matrix {
        self.tracker.estimate()
    }

    /// The noise power in one of the samples given to [`learn`](Self::learn), on one antenna.
    pub fn noise_w(&self) -> f64 {
        self.noise_w
    }

    /// Whether [`noise_w`](Self::noise_w) is a measurement yet.
    pub fn knows_noise(&self) -> bool {
        self.noise_measurements > 0.0
    }

    /// The error variance of one entry of the leakage.
    pub fn error_variance(&self) -> f64 {
        self.tracker.variance()
    }

    /// Forgets the leakage but not the noise, as is right when the radio's phases may have moved.
    pub fn forget(&mut self) {
        self.tracker.forget();
        self.previous_variance = None;
    }

    /// Learns from `received`, which holds nothing but the leakage of `sent` and noise. The rows
    /// of `sent` must be orthogonal, as for [`pilots::least_squares`].
    ///
    /// A single row of two samples or more shows the noise by itself. Otherwise the noise is read
    /// off the change since the last call, in which the steady distortion of pilots has no part.
    pub fn learn(&mut self, received: Window, sent: Window) {
        std::mem::swap(&mut self.measured, &mut self.previous);
        let variance = pilots::least_squares(received, sent, &mut self.measured);
        let earlier = self.previous_variance.replace(variance);
        if sent.row_count() == 1 && sent.len() > 1 {
            self.learn_noise(self.misfit_w(received, sent.row(0)));
        } else if let Some(earlier) = earlier {
            self.learn_noise(mean_distance(&self.measured, &self.previous) / (variance + earlier));
        }
        let leakage_w = self.measured.norm_squared()
            / self.measured.nrows() as f64
            / (variance * sent.len() as f64);
        self.noise_w = self.noise_w.max(ROUNDING * leakage_w);
        self.tracker.update(&self.measured, self.noise_w * variance);
    }

    /// Sets `leaked`, R rows as long as those of `sent`, to the leakage of `sent`.
    pub fn predict(&self, sent: Window, leaked: &mut Samples) {
        for (gains, row) in self.leakage().row_iter().zip(leaked.rows_mut()) {
            let gains: ArrayVec<_, MAX_ANTENNAS> = gains.iter().copied().map(narrow).collect();
            kernel::combine(&gains, sent, row);
        }
    }

    /// Subtracts the leakage of `sent` from the samples that begin at index `start`.
    pub fn cancel(&self, sent: Window, samples: &mut Samples, start: usize) {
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
    fn misfit_w(&self, received: Window, sent: &[Sample]) -> f64 {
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

    fn learn_noise(&mut self, measured_w: f64) {
        self.quiet_run = if 4.0 * measured_w < self.noise_w { self.quiet_run + 1 } else { 0 };
        if self.quiet_run == QUIET_RUN {
            (self.noise_measurements, self.quiet_run) = (0.0, 0);
        }
        let limit =
            if self.noise_measurements > 0.0 { NOISE_STEP_LIMIT * self.noise_w } else { f64::MAX };
        self.noise_measurements = (self.noise_measurements + 1.0).min(NOISE_MEMORY);
        self.noise_w += (measured_w.min(limit) - self.noise_w) / self.noise_measurements;
    }
}
