//! The receive converters' filter, and the clock by which they take their samples.

use scatterbeam_dsp::{Sample, Samples, kernel};

use super::Scene;
use super::filter::{LowPass, TAPS, convolve};
use super::ramp::Ramp;
use crate::Time;

/// The cut-off that serves to interpolate where the converters have no filter of their own.
const WIDEST_CUTOFF: f64 = 0.5;

/// The receivers' count of samples against the transmitters'. Both begin at zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SampleClock {
    /// The share by which the transmitters' reference is the faster.
    error: f64,
}

impl SampleClock {
    /// The most by which two clocks can differ: a fifth of a sample in the longest step.
    pub const MAX_ERROR: f64 = 200e-6;

    pub(super) fn of(scene: &Scene) -> Self {
        let model = &scene.impairments;
        let error = model.frequency_offset_hz / scene.frequency_hz;
        let error = error.clamp(-Self::MAX_ERROR, Self::MAX_ERROR);
        Self { error: if model.sample_clock_drifts { error } else { 0.0 } }
    }

    /// Whether the two counts ever differ.
    pub fn drifts(self) -> bool {
        self.error != 0.0
    }

    /// How many samples the receivers have taken once `tx_time` samples have been transmitted.
    pub fn rx_time(self, tx_time: Time) -> Time {
        let behind = (tx_time as f64 * (self.error / (1.0 + self.error))).floor();
        tx_time.saturating_add_signed(-behind as i64)
    }

    /// The first transmit time at which the receivers have taken `rx_time` samples.
    pub fn tx_time(self, rx_time: Time) -> Time {
        // Rounding puts the estimate within two samples of the answer.
        let estimate = rx_time.saturating_add_signed((rx_time as f64 * self.error) as i64);
        let mut time = estimate.saturating_sub(2);
        while self.rx_time(time) < rx_time {
            time += 1;
        }
        time
    }
}

/// Filters what the antennas bring, and takes it at the receive clock's instants, 18 samples late.
pub struct Sampler {
    clock: SampleClock,
    filter: LowPass,
    /// The taps of a clock that does not drift.
    steady: [Sample; TAPS],
    line: Samples,
    ramp: Ramp,
}

impl Sampler {
    /// `None` if there is neither a filter nor a drift.
    pub fn new(scene: &Scene) -> Option<Self> {
        let (clock, cutoff) = (SampleClock::of(scene), scene.impairments.filter_cutoff);
        (cutoff > 0.0 || clock.drifts()).then(|| {
            let cutoff = if cutoff > 0.0 { cutoff } else { WIDEST_CUTOFF };
            let filter = LowPass::new(cutoff, scene.carrier_cycles());
            let mut line = Samples::new(scene.rx_antennas, TAPS + scene.step_samples());
            line.set_len(TAPS);
            let ramp = Ramp::new(scene.step_samples() + 1);
            Self { clock, steady: filter.taps(0.0), filter, line, ramp }
        })
    }

    /// Replaces `samples`, which begin at the transmitters' `time`, by those taken meanwhile: at
    /// most one more or fewer. Returns the receivers' time of the first.
    pub fn apply(&mut self, time: Time, samples: &mut Samples) -> Time {
        let len = samples.len();
        self.line.extend(samples.all());
        let first = self.clock.rx_time(time);
        samples.set_len((self.clock.rx_time(time + len as Time) - first) as usize);
        if !self.clock.drifts() {
            for (row, line) in samples.rows_mut().zip(self.line.rows()) {
                convolve(&self.steady, line, row);
            }
        } else if !samples.is_empty() {
            let fraction = first.wrapping_sub(time) as i64 as f64 + first as f64 * self.clock.error;
            self.resample(fraction, samples);
        }
        self.line.discard(len);
        first
    }

    /// The taps move in a straight line from those of the first instant to those after the last.
    fn resample(&mut self, fraction: f64, samples: &mut Samples) {
        let len = samples.len();
        let taps = self.filter.taps(fraction);
        let last = self.filter.taps(fraction + len as f64 * self.clock.error);
        let slopes: [Sample; TAPS] =
            std::array::from_fn(|tap| (last[tap] - taps[tap]) / len as f32);
        for (row, line) in samples.rows_mut().zip(self.line.rows()) {
            convolve(&taps, line, row);
            let change = self.ramp.of(len, |sloped| convolve(&slopes, line, sloped));
            kernel::add_scaled(Sample::ONE, change, row);
        }
    }
}
