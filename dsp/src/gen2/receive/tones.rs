//! Cancels steady tones in and near a reply's band, such as a ballast's, where the antennas are too
//! few to null them.
//!
//! A tone is told from a tag's pilot by being there in the quiet before the reply. Its amplitude on
//! each side of the carrier is then followed by a moving mean, and subtracted. That also takes the
//! part of the reply that is near the tone, unless what is known of the reply is first set aside.

use std::f64::consts::PI;
use std::mem::replace;

use arrayvec::ArrayVec;

use super::channel_filter::sinc;
use crate::gen2::Encoding;
use crate::{MAX_ANTENNAS, Sample, Samples, SamplesView, antennas, kernel, narrow, nco};

/// A ballast has two tones in the band, and a foreign carrier is a third.
const MAX_TONES: usize = 3;
/// The frequencies that are searched, in BLFs: the low-pass filter's band, less slow clutter.
const BAND: [f64; 2] = [0.22, 2.4];
/// How many there are. A quiet of eight cycles resolves a quarter as many.
const FREQUENCIES: usize = 72;
/// A tone must be this far over the median of the quiet's spectrum. Noise is, one time in fifteen.
const OVER_MEDIAN: f64 = 8.0;
/// Amplitudes are measured in blocks of this many chips, over which no tone's has moved.
const BLOCK_CHIPS: f64 = 4.0;
/// The blocks from which the frequency is taken, at most.
const FREQUENCY_BLOCKS: usize = 64;
/// The triangular mean reaches this many blocks either way, or eight bits if that is more. At 40 kHz
/// that is 0.8 ms, over which a ballast's wander is a steady turn. It takes at most a quarter of a bit.
const REACH_BLOCKS: usize = 16;
const REACH_BITS: usize = 8;
/// Less than any move of that mean from one block to the next, in a window that is as long as it.
const MIN_MOVE: f32 = 0.15;

#[derive(Clone, Debug)]
pub struct Tones {
    /// The samples at the start that hold no reply. With none, nothing is cancelled.
    pub quiet: usize,
    /// Those that were last cancelled, in radians a sample.
    found: ArrayVec<f64, MAX_TONES>,
    chip: f64,
    chips_per_bit: usize,
    block: usize,
    /// A tone above the carrier and its twin below, and their amplitudes in each antenna's blocks.
    sides: [Vec<Sample>; 2],
    amplitudes: Samples,
    turns: Vec<Sample>,
}

impl Tones {
    /// For up to `capacity` samples, of which `chip` make a chip.
    pub fn new(antennas: usize, encoding: Encoding, chip: f64, capacity: usize) -> Self {
        let block = (BLOCK_CHIPS * chip).ceil() as usize;
        Self {
            quiet: 0,
            found: ArrayVec::new(),
            chip,
            chips_per_bit: encoding.chips_per_bit(),
            block,
            sides: [0; 2].map(|_| vec![Sample::ZERO; capacity]),
            amplitudes: Samples::new(2 * antennas, capacity / block + 1),
            turns: Vec::with_capacity(capacity / block + 1),
        }
    }

    /// Whether the latest [`cancel`](Self::cancel) found any.
    pub fn are_present(&self) -> bool {
        !self.found.is_empty()
    }

    /// The share of a bit's value that comes from what was set aside for it, and not from the samples.
    pub fn leverage(&self) -> f32 {
        let bit = self.chips_per_bit as f64;
        let nearness = |step: &f64| sinc((step * self.chip / PI - 1.0) * bit / 4.0).powi(2);
        let nearest = self.found.iter().map(nearness).fold(0.0, f64::max);
        (nearest * 2.0 * bit / (BLOCK_CHIPS * self.reach() as f64)) as f32
    }

    /// Cancels the tones in `samples`, whose first `from` are only copies of the next.
    pub fn cancel(&mut self, samples: &mut Samples, from: usize) {
        self.found.clear();
        if self.quiet < from + 2 * self.block || self.quiet > samples.len() {
            return;
        }
        while !self.found.is_full() {
            let Some(rough) = self.strongest(samples.window(from..self.quiet)) else { break };
            let len = samples.len().min(from + FREQUENCY_BLOCKS * self.block);
            self.measure(rough, samples.window(from..len));
            let step = rough + self.correction(self.quiet - from);
            self.measure(step, samples.window(from..samples.len()));
            self.follow_wander(samples.len() - from);
            self.subtract(samples, from);
            self.found.push(step);
        }
        for row in samples.rows_mut() {
            let first = row[from];
            row[..from].fill(first);
        }
    }

    fn reach(&self) -> usize {
        REACH_BLOCKS.max(REACH_BITS * self.chips_per_bit / BLOCK_CHIPS as usize)
    }

    fn fill_sides(&mut self, step: f64, len: usize) {
        let [upper, lower] = &mut self.sides;
        nco::fill_tone(0.0, step, &mut upper[..len]);
        lower.iter_mut().zip(&upper[..len]).for_each(|(lower, upper)| *lower = upper.conj());
    }

    /// The frequency of the highest peak in the spectrum of `quiet`, if that stands out.
    fn strongest(&mut self, quiet: SamplesView) -> Option<f64> {
        let (len, chip) = (quiet.len(), self.chip);
        let spacing = (BAND[1] - BAND[0]) / FREQUENCIES as f64;
        let step = |index: usize| PI * (BAND[0] + spacing * index as f64) / chip;
        let means = antennas::means(quiet);
        let mut powers: [f32; FREQUENCIES] = std::array::from_fn(|index| {
            self.fill_sides(step(index), len);
            let side_power = |side: &Vec<Sample>| -> f32 {
                let (side, sum) = (&side[..len], kernel::sum(&side[..len]).conj());
                let along = |(row, &mean)| kernel::correlate(row, side) - narrow(mean) * sum;
                quiet.rows().zip(&means).map(|row| along(row).norm_sqr()).sum()
            };
            self.sides.iter().map(side_power).sum()
        });
        // What is left of a tone must not be taken for another.
        let is_new = |&index: &usize| {
            self.found.iter().all(|found| (found - step(index)).abs() * len as f64 > 2.0 * PI)
        };
        let top =
            (0..FREQUENCIES).filter(is_new).max_by(|&a, &b| powers[a].total_cmp(&powers[b]))?;
        let peak = powers[top];
        let (_, median, _) = powers.select_nth_unstable_by(FREQUENCIES / 2, f32::total_cmp);
        (f64::from(peak) > OVER_MEDIAN * f64::from(*median)).then(|| step(top))
    }

    /// Sets `amplitudes` to each block's correlation with both sides of the tone at `step`.
    fn measure(&mut self, step: f64, samples: SamplesView) {
        self.fill_sides(step, samples.len());
        self.amplitudes.set_len(samples.len().div_ceil(self.block));
        for (index, amplitudes) in self.amplitudes.rows_mut().enumerate() {
            let (row, side) = (samples.row(index / 2), &self.sides[index % 2][..samples.len()]);
            // Slow clutter may be far larger than the tone, and a block is too short to reject it.
            let level = kernel::sum(row) / row.len() as f32;
            let blocks = row.chunks(self.block).zip(side.chunks(self.block));
            for (amplitude, (block, side)) in amplitudes.iter_mut().zip(blocks) {
                *amplitude = kernel::correlate(block, side) - level * kernel::sum(side).conj();
            }
        }
    }

    /// How far the measured tone is from its best frequency, within what a quiet of `quiet`
    /// samples leaves open: a third of a cycle over its length.
    fn correction(&self, quiet: usize) -> f64 {
        let blocks = self.amplitudes.len();
        // Steps of a sixteenth of a cycle over all blocks leave a tenth of a radian at either end.
        let fine = PI / 8.0 / blocks as f64;
        let most = (2.0 * PI / 3.0 * self.block as f64 / quiet as f64 / fine) as i32;
        let power = |steps: i32| -> f32 {
            let turn = Sample::cis((fine * f64::from(steps)) as f32);
            let side_power = |(index, amplitudes): (usize, &[Sample])| {
                let turn = of_side(index, turn);
                amplitudes
                    .iter()
                    .fold(Sample::ZERO, |sum, amplitude| sum * turn + amplitude)
                    .norm_sqr()
            };
            self.amplitudes.rows().enumerate().map(side_power).sum()
        };
        let best_of = |tried: &mut dyn Iterator<Item = i32>| {
            let powers = tried.map(|steps| (steps, power(steps)));
            powers.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(steps, _)| steps)
        };
        let coarse = best_of(&mut (-most..=most).step_by(8));
        fine * f64::from(best_of(&mut (coarse - 4..=coarse + 4))) / self.block as f64
    }

    /// The mean of one row's `amplitudes` about the block `at`, and where its weight is centred.
    fn mean(&self, amplitudes: &[Sample], at: usize, len: usize) -> (Sample, f32) {
        let (reach, mut sum, mut moment, mut count) = (self.reach(), Sample::ZERO, 0, 0);
        let near = (at + 1).saturating_sub(reach)..amplitudes.len().min(at + reach);
        for (other, amplitude) in near.clone().zip(&amplitudes[near.clone()]) {
            let weight = reach - other.abs_diff(at);
            let samples = weight * self.block.min(len - other * self.block);
            sum += amplitude * weight as f32;
            (moment, count) = (moment + samples * (other - near.start), count + samples);
        }
        (sum / count as f32, near.start as f32 + moment as f32 / count as f32)
    }

    /// Sets `turns` to the wander of the tone's phase over `len` samples, and takes that from its
    /// amplitudes. Their mean then neither lags at the ends nor shrinks.
    fn follow_wander(&mut self, len: usize) {
        let mut earlier = ArrayVec::<Sample, { 2 * MAX_ANTENNAS }>::new();
        let (mut turn, mut earlier_centre) = (Sample::ONE, 0.0);
        self.turns.clear();
        for at in 0..self.amplitudes.len() {
            let (mut change, mut centre) = (Sample::ZERO, 0.0);
            for (index, amplitudes) in self.amplitudes.rows().enumerate() {
                let mean;
                (mean, centre) = self.mean(amplitudes, at, len);
                match earlier.get_mut(index) {
                    Some(last) => change += of_side(index, mean * replace(last, mean).conj()),
                    None => earlier.push(mean),
                }
            }
            // Near the ends the weight moves by less than a block.
            let moved = (centre - replace(&mut earlier_centre, centre)).max(MIN_MOVE);
            turn *= Sample::cis(change.arg() / moved);
            self.turns.push(turn);
        }
        for (index, amplitudes) in self.amplitudes.rows_mut().enumerate() {
            let turned = amplitudes.iter_mut().zip(&self.turns);
            turned.for_each(|(amplitude, &turn)| *amplitude *= of_side(index, turn).conj());
        }
    }

    fn subtract(&self, samples: &mut Samples, from: usize) {
        let len = samples.len() - from;
        for (index, amplitudes) in self.amplitudes.rows().enumerate() {
            let row = &mut samples.row_mut(index / 2)[from..];
            let sides = self.sides[index % 2][..len].chunks(self.block);
            for (at, (block, side)) in row.chunks_mut(self.block).zip(sides).enumerate() {
                let (mean, _) = self.mean(amplitudes, at, len);
                kernel::add_scaled(-mean * of_side(index, self.turns[at]), side, block);
            }
        }
    }
}

/// A turn of the tone above the carrier, as it shows in row `index` of the amplitudes.
fn of_side(index: usize, turn: Sample) -> Sample {
    if index.is_multiple_of(2) { turn } else { turn.conj() }
}
