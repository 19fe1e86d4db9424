//! The carrier loop's filter and oscillator.

use std::f64::consts::TAU;

use crate::average::RunningMean;
use crate::{Sample, Samples, kernel, nco};

/// The memory of the frequency, in updates: 26 ms of default blocks, or some 100 ms of Gen2
/// commands. It is empirical: short beside a crystal's thermal drift, and long enough that white
/// phase errors of σ leave only σ/32 of error in the turn from one update to the next.
const FREQUENCY_MEMORY: f64 = 32.0;

/// A second-order (type 2) phase-locked loop, updated at irregular times.
///
/// Its phase gain is 1, since the leakage is so far over the noise that a measured phase needs no
/// smoothing. Its frequency gain is `1/n` at the nth update, so that it acquires in one, and falls
/// to `1/32`. A steady offset leaves no phase error. It pulls in from half a turn between updates.
///
/// Positions count samples. A *turn* is the change of phase since the last update, in radians.
#[derive(Clone, Debug)]
pub struct Pll {
    /// The phase in radians at the sample `position`.
    phase: f64,
    position: f64,
    radians_per_sample: RunningMean,
    tone: Vec<Sample>,
}

impl Pll {
    /// A loop at rest, which derotates up to `max_len` samples at once.
    pub fn new(max_len: usize) -> Self {
        Self {
            phase: 0.0,
            position: 0.0,
            radians_per_sample: RunningMean::new(FREQUENCY_MEMORY),
            tone: vec![Sample::ZERO; max_len],
        }
    }

    /// The phase at the last update.
    pub fn phase(&self) -> f64 {
        self.phase
    }

    /// The frequency.
    pub fn radians_per_sample(&self) -> f64 {
        self.radians_per_sample.get()
    }

    /// The samples from the last update to `position`.
    pub fn interval(&self, position: f64) -> f64 {
        position - self.position
    }

    /// The turn that the frequency predicts at `position`.
    pub fn predicted_turn(&self, position: f64) -> f64 {
        self.radians_per_sample.get() * self.interval(position)
    }

    /// Takes in a measured turn whose count of whole cycles is right.
    pub fn update(&mut self, position: f64, turn: f64) {
        self.radians_per_sample.add(turn / self.interval(position));
        self.update_phase(position, turn);
    }

    /// Takes in a turn that may be wrong by whole cycles, and so says nothing of the frequency.
    pub fn update_phase(&mut self, position: f64, turn: f64) {
        self.phase = (self.phase + turn) % TAU;
        self.position = position;
    }

    /// Starts again from a frequency that was measured elsewhere, which the next update replaces.
    pub fn set_frequency(&mut self, radians_per_sample: f64) {
        self.radians_per_sample =
            RunningMean::with_prior(radians_per_sample, 0.0, FREQUENCY_MEMORY);
    }

    /// Moves on to `position` without a measurement.
    pub fn coast(&mut self, position: f64) {
        self.update_phase(position, self.predicted_turn(position));
    }

    /// Stops the oscillator at its present phase.
    pub fn hold(&mut self, position: f64) {
        self.radians_per_sample = RunningMean::new(FREQUENCY_MEMORY);
        self.position = position;
    }

    /// Derotates the samples from index `from` on, the first of which is at `position`.
    pub fn derotate(&mut self, position: u64, samples: &mut Samples, from: usize) {
        let frequency = self.radians_per_sample.get();
        if self.phase == 0.0 && frequency == 0.0 {
            return;
        }
        let phase = self.phase + self.predicted_turn(position as f64);
        let tone = &mut self.tone[..samples.len() - from];
        nco::fill_tone(-phase, -frequency, tone);
        samples.rows_mut().for_each(|row| kernel::multiply(tone, &mut row[from..]));
    }
}
