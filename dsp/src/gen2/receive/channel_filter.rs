//! Keeps the band of a reply, and rejects other readers and tones beside it.
//!
//! Frequencies here are multiples of the BLF. Both filters are Hamming-windowed sincs: real, so that
//! what is real along one direction stays so, and symmetric, so that their delay can be undone.

use std::f64::consts::PI;

use super::search::DRIFT;
use crate::gen2::Uplink;
use crate::kernel::real;
use crate::{Sample, Samples};

/// The chips by which the low-pass filter looks ahead. It then goes from flat to 50 dB down within
/// 1.65 BLF: for FM0, from 1.3 to 2.9.
const LOW_PASS_CHIPS: f64 = 2.0;
/// The same for the high-pass filter, whose transition is half as wide. Only Miller-4 and -8 leave
/// room for it under their band. Half of their closing bit, which is not needed, pays for its delay.
const HIGH_PASS_CHIPS: f64 = 4.0;
/// Miller-4's lower sideband. Miller-8's is nearer, but without the band between, a reply that is a
/// chip late and of the other sign would fit about as well.
const LOWER_SIDEBAND: f64 = 0.75;
/// The high-pass filter is 6 dB down this far under the lower sideband of the slowest tag, which
/// then loses under 3 dB.
const HIGH_PASS_MARGIN: f64 = 0.12;

/// A filter whose output is as early as its input, and so ends sooner.
#[derive(Clone, Debug)]
pub struct Fir {
    pub taps: Vec<f32>,
    output: Vec<Sample>,
}

impl Fir {
    /// A low-pass filter that is 6 dB down at `cutoff`, for chips of `chip` samples.
    fn low_pass(cutoff: f64, reach_chips: f64, chip: f64, capacity: usize) -> Self {
        let reach = (reach_chips * chip).round() as isize;
        let tap = |index: isize| {
            let window = 0.54 + 0.46 * (PI * index as f64 / reach as f64).cos();
            window * sinc(cutoff * index as f64 / chip)
        };
        let sum: f64 = (-reach..=reach).map(tap).sum();
        let taps = (-reach..=reach).map(|index| (tap(index) / sum) as f32).collect();
        Self { taps, output: vec![Sample::ZERO; capacity] }
    }

    /// The filter that passes what this one stops.
    fn complement(mut self) -> Self {
        let middle = self.reach();
        self.taps.iter_mut().for_each(|tap| *tap = -*tap);
        self.taps[middle] += 1.0;
        self
    }

    /// The samples that it needs on either side of each.
    pub fn reach(&self) -> usize {
        self.taps.len() / 2
    }

    /// Filters `samples`, which lose their last [`reach`](Self::reach). As many at the start, which
    /// lack a past, are set to the first that has one.
    pub fn apply(&mut self, samples: &mut Samples) {
        let len = samples.rows_mut().fold(0, |_, row| self.apply_to_row(row));
        samples.set_len(len);
    }

    /// The same for one row. Returns how much of it is left.
    pub fn apply_to_row(&mut self, row: &mut [Sample]) -> usize {
        let reach = self.reach();
        let output = &mut self.output[..row.len().saturating_sub(2 * reach)];
        if output.is_empty() {
            return 0;
        }
        real::filter_pairs(&self.taps, bytemuck::cast_slice(row), bytemuck::cast_slice_mut(output));
        row[..reach].fill(output[0]);
        row[reach..][..output.len()].copy_from_slice(output);
        reach + output.len()
    }

    fn gain(&self, cycles: f64) -> f64 {
        let angle = |index: usize| 2.0 * PI * cycles * (index as f64 - self.reach() as f64);
        self.taps.iter().enumerate().map(|(index, &tap)| f64::from(tap) * angle(index).cos()).sum()
    }
}

#[derive(Clone, Debug)]
pub struct ChannelFilter {
    pub low_pass: Fir,
    pub high_pass: Option<Fir>,
    /// The share of the chips' band that is passed. So many of them have independent noise.
    pub bandwidth: f64,
    chip: f64,
}

impl ChannelFilter {
    /// For up to `capacity` samples, of which `chip` make a chip.
    pub fn new(link: &Uplink, chip: f64, capacity: usize) -> Self {
        let cycles_per_bit = link.encoding.chips_per_bit() as f64 / 2.0;
        // FM0 needs the third harmonic of a run of ones, at 1.5. Miller's band narrows with M.
        let upper = 1.7 + 0.4 / cycles_per_bit;
        let lower = (1.0 - link.tolerance() - DRIFT) * LOWER_SIDEBAND;
        let lower = (cycles_per_bit >= 4.0).then_some(lower - HIGH_PASS_MARGIN);
        Self {
            low_pass: Fir::low_pass(upper, LOW_PASS_CHIPS, chip, capacity),
            high_pass: lower
                .map(|lower| Fir::low_pass(lower, HIGH_PASS_CHIPS, chip, capacity).complement()),
            bandwidth: 1.0 - lower.unwrap_or(0.0),
            chip,
        }
    }

    /// The samples that both filters together need on either side of each.
    pub fn reach(&self) -> usize {
        self.low_pass.reach() + self.high_pass.as_ref().map_or(0, Fir::reach)
    }

    /// What is left of the amplitude of these rectangular `chips`, when they are fitted after this
    /// filter and one whose gain at so many cycles a sample is `earlier`.
    pub fn gain(&self, chips: &[Sample], earlier: impl Fn(f64) -> f64) -> f64 {
        // By Parseval, over two cycles a chip, past which nothing is left.
        let points = 4 * chips.len();
        let passed = (0..points).map(|point| {
            let per_chip = 2.0 * (point as f64 + 0.5) / points as f64;
            let cycles = per_chip / self.chip;
            let term = |(index, chip): (usize, &Sample)| {
                chip * Sample::cis((2.0 * PI * per_chip * index as f64) as f32)
            };
            let power = f64::from(chips.iter().enumerate().map(term).sum::<Sample>().norm_sqr());
            let high_pass = self.high_pass.as_ref().map_or(1.0, |fir| fir.gain(cycles));
            let filters = self.low_pass.gain(cycles) * high_pass * earlier(cycles);
            // Each sample is held for its whole time when chips are integrated.
            if cycles < 0.5 { power * sinc(per_chip).powi(2) * sinc(cycles) * filters } else { 0.0 }
        });
        4.0 * passed.sum::<f64>() / (points * chips.len()) as f64
    }
}

pub fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) }
}
