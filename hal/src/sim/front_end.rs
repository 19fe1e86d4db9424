//! The analogue parts of the radio: oscillators, gains and filters.

use std::f64::consts::TAU;
use std::ops::Range;

use rand::RngExt;
use scatterbeam_dsp::kernel::{self, Noise};
use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, narrow, random};

use super::filter::{self, LowPass, sinc};
use super::impairments::amplitude;
use super::{Generator, Scene};
use crate::Time;

/// The oscillators and amplifiers of one side of the radio.
#[derive(Clone, Debug)]
pub struct Chains {
    /// For each antenna, its unknown gain and phase.
    gains: Vec<Sample>,
    /// For each oscillator, its antennas and its present phase error.
    oscillators: Vec<(Range<usize>, f32)>,
    /// The phase error is a Gauss-Markov process: how much it keeps, and gains, in a sample.
    memory: f32,
    kick_power: f32,
    noise: Noise,
    cycles_per_sample: f64,
    turns: Vec<Sample>,
}

impl Chains {
    pub fn new(
        scene: &Scene,
        antennas: usize,
        frequency_offset_hz: f64,
        rng: &mut Generator,
    ) -> Self {
        let model = &scene.impairments;
        let spread_db = model.gain_error_db;
        let mut gain =
            || narrow(random::phasor(rng) * amplitude(rng.random_range(-spread_db..=spread_db)));
        let memory = (-TAU * model.phase_noise_bandwidth_hz / scene.sample_rate_hz).exp();
        // The variance of a Gauss-Markov process whose density at the carrier is the one stated.
        let synthesiser = amplitude(model.phase_noise_dbc_hz).powi(2)
            * scene.sample_rate_hz
            * ((1.0 - memory) / (1.0 + memory));
        let variance = model.phase_noise_rad.powi(2) + 2.0 * synthesiser;
        Self {
            gains: (0..antennas)
                .map(|_| if spread_db > 0.0 { gain() } else { Sample::ONE })
                .collect(),
            oscillators: model.oscillators.groups(antennas).map(|group| (group, 0.0)).collect(),
            memory: memory as f32,
            // Each side has half of the variance, as has the real part of complex noise.
            kick_power: (variance * (1.0 - memory * memory)) as f32,
            noise: Noise::new(rng),
            cycles_per_sample: frequency_offset_hz / scene.sample_rate_hz,
            turns: vec![Sample::ZERO; scene.step_samples()],
        }
    }

    pub fn apply(&mut self, time: Time, samples: &mut Samples) {
        for (row, &gain) in
            samples.rows_mut().zip(&self.gains).filter(|(_, gain)| **gain != Sample::ONE)
        {
            row.iter_mut().for_each(|sample| *sample *= gain);
        }
        if self.kick_power == 0.0 && self.cycles_per_sample == 0.0 {
            return;
        }
        let turns = &mut self.turns[..samples.len()];
        for (antennas, phase) in &mut self.oscillators {
            turns.fill(Sample::ZERO);
            self.noise.add(self.kick_power, turns);
            for (turn, offset) in turns.iter_mut().zip(tone(self.cycles_per_sample, time)) {
                *phase = self.memory * *phase + turn.re;
                // The Cayley transform: of unit size, and the right angle to the third order.
                let quarter = *phase * *phase / 4.0;
                *turn = offset * Sample::new(1.0 - quarter, *phase) / (1.0 + quarter);
            }
            antennas.clone().for_each(|antenna| kernel::multiply(turns, samples.row_mut(antenna)));
        }
    }
}

/// The samples of a unit tone from `time` on.
pub fn tone(cycles_per_sample: f64, time: Time) -> impl Iterator<Item = Sample> {
    let turn = Complex::cis(TAU * cycles_per_sample);
    let first = Complex::cis(TAU * (cycles_per_sample * time as f64).fract());
    std::iter::successors(Some(first), move |value| Some(value * turn)).map(narrow)
}

/// A delay that need not be a whole number of samples, with the transmit converters' filter if
/// they have one.
#[derive(Clone, Debug)]
pub struct Delay {
    /// The weights of the oldest samples in `line`, oldest first.
    taps: Vec<Sample>,
    line: Samples,
}

impl Delay {
    /// How far the interpolating filter reaches each way, and so the least delay that it can make.
    const REACH: usize = 4;

    pub fn new(scene: &Scene, rng: &mut Generator) -> Self {
        let longest = scene.impairments.delay_samples.max(0.0);
        if scene.impairments.filter_cutoff > 0.0 {
            let delay = rng.random_range(longest / 2.0..=longest);
            return Self::filtered(scene, delay);
        }
        let (mut taps, mut history) = (vec![1.0], 0);
        if longest > 0.0 {
            let reach = Self::REACH as f64;
            let delay = rng.random_range(longest / 2.0..=longest).max(reach);
            history = delay as usize + Self::REACH;
            let lanczos = |tap| (history - tap) as f64 - delay;
            taps = (0..2 * Self::REACH).map(lanczos).map(|x| sinc(x) * sinc(x / reach)).collect();
        }
        let sum: f64 = taps.iter().sum();
        let taps = taps.iter().map(|tap| Sample::from((tap / sum) as f32)).collect();
        Self::with_taps(scene, taps, history)
    }

    /// The converters' filter, whose own delay is a part of `delay`, or all of it.
    fn filtered(scene: &Scene, delay: f64) -> Self {
        let whole = delay.ceil();
        let taps = LowPass::new(scene.impairments.filter_cutoff, scene.carrier_cycles())
            .taps(whole - delay);
        let history = (whole as usize + filter::BEFORE).max(filter::TAPS - 1);
        Self::with_taps(scene, taps.to_vec(), history)
    }

    fn with_taps(scene: &Scene, taps: Vec<Sample>, history: usize) -> Self {
        let mut line = Samples::new(scene.tx_antennas, history + scene.step_samples());
        line.set_len(history);
        Self { taps, line }
    }

    /// Takes in `input`, and sets `output` to as many delayed samples.
    pub fn apply(&mut self, input: SamplesView, output: &mut Samples) {
        self.line.extend(input);
        output.set_len(input.len());
        for (row, line) in output.rows_mut().zip(self.line.rows()) {
            if self.taps.len() == filter::TAPS {
                filter::convolve(&self.taps, line, row);
                continue;
            }
            // A tap at a time, since the order of rounding is a part of what a seed means.
            row.fill(Sample::ZERO);
            for (index, &tap) in self.taps.iter().enumerate() {
                kernel::add_scaled(tap, &line[index..][..row.len()], row);
            }
        }
        self.line.discard(input.len());
    }
}
