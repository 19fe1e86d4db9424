//! Finds interference that has a simple shape in time: a step, as of a lamp that switches, or a
//! tone, as of a ballast or a foreign carrier. Taking that out costs no antenna.

use std::f64::consts::TAU;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use super::basis::Basis;
use super::rows::RealRows;
use crate::Sample;
use crate::kernel::{self, real};

/// A shape must hold the energy of this many samples. One real white waveform gives a step 1 and a
/// tone 2 on average, and the best of a frame's worth passes these once in 30 and once in 100 times.
const MIN_STEP_SAMPLES: f32 = 12.0;
const MIN_TONE_SAMPLES: f32 = 18.0;
/// The spectrum is sampled this much finer than it resolves. A parabola then places a tone within
/// 0.01 cycles over the stretch, which leaves it 35 dB down.
const OVERSAMPLING: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// The level changes just before this sample.
    Step { at: usize },
    /// At plus and minus this frequency.
    Tone { radians_per_sample: f64 },
}

#[derive(Clone)]
pub struct ShapeSearch {
    fft: Arc<dyn Fft<f32>>,
    spectrum: Vec<Sample>,
    scratch: Vec<Sample>,
    powers: Vec<f32>,
    step_energies: Vec<f32>,
}

impl ShapeSearch {
    /// For up to `capacity` samples.
    pub fn new(capacity: usize) -> Self {
        let size = (OVERSAMPLING * capacity.max(2)).next_power_of_two();
        let fft = FftPlanner::new().plan_fft_forward(size);
        Self {
            spectrum: vec![Sample::ZERO; size],
            scratch: vec![Sample::ZERO; fft.get_inplace_scratch_len()],
            powers: vec![0.0; size],
            step_energies: vec![0.0; capacity],
            fft,
        }
    }

    /// The shape that explains the most of `samples`, from which `basis` has been projected out.
    pub fn strongest(&mut self, samples: &RealRows, basis: &Basis) -> Option<Shape> {
        let energy: f32 = samples.rows().map(|row| real::dot(row, row)).sum();
        let per_sample = energy / (samples.len() - basis.count()) as f32;
        let step = self.strongest_step(samples, basis);
        let tone = self.strongest_tone(samples);
        [(step, MIN_STEP_SAMPLES), (tone, MIN_TONE_SAMPLES)]
            .into_iter()
            .filter(|((_, energy), least)| *energy > least * per_sample)
            .map(|(found, _)| found)
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(shape, _)| shape)
    }

    /// A cumulative sum is the correlation with a step, at every position.
    fn strongest_step(&mut self, samples: &RealRows, basis: &Basis) -> (Shape, f32) {
        let len = samples.len();
        let (correlations, energies) = (&mut self.powers[..len], &mut self.step_energies[..len]);
        correlations.fill(0.0);
        samples.rows().for_each(|row| add_squared_sums(1.0, row, correlations));
        energies.iter_mut().zip(1..).for_each(|(energy, count)| *energy = count as f32);
        basis.units().for_each(|unit| add_squared_sums(-1.0, unit, energies));
        // A step with under a sample's energy left is too like what is already out.
        let explained = |index: usize| correlations[index] / energies[index].max(1.0);
        let best = index_of_most(0..len, explained);
        (Shape::Step { at: best + 1 }, explained(best))
    }

    fn strongest_tone(&mut self, samples: &RealRows) -> (Shape, f32) {
        self.powers.fill(0.0);
        for (in_phase, quadrature) in samples.pairs() {
            self.spectrum.fill(Sample::ZERO);
            for ((value, &i), &q) in self.spectrum.iter_mut().zip(in_phase).zip(quadrature) {
                *value = Sample::new(i, q);
            }
            self.fft.process_with_scratch(&mut self.spectrum, &mut self.scratch);
            kernel::add_power(&self.spectrum, &mut self.powers);
        }
        let size = self.powers.len();
        let both_sides = |bin: usize| self.powers[bin] + self.powers[(size - bin) % size];
        let best = index_of_most(1..size / 2 + 1, both_sides);
        let [below, peak, above] = [best - 1, best, best + 1].map(|bin| both_sides(bin).sqrt());
        let curvature = (2.0 * peak - below - above).max(f32::MIN_POSITIVE);
        let bin = best as f32 + (0.5 * (above - below) / curvature).clamp(-0.5, 0.5);
        let radians_per_sample = TAU * f64::from(bin) / size as f64;
        (Shape::Tone { radians_per_sample }, peak * peak / samples.len() as f32)
    }
}

/// `output[n] += sign · (Σ row[..=n])²`.
fn add_squared_sums(sign: f32, row: &[f32], output: &mut [f32]) {
    let mut sum = 0.0;
    for (output, value) in output.iter_mut().zip(row) {
        sum += value;
        *output += sign * sum * sum;
    }
}

fn index_of_most(indices: std::ops::Range<usize>, size: impl Fn(usize) -> f32) -> usize {
    let sized = indices.map(|index| (index, size(index)));
    sized.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index)
}
