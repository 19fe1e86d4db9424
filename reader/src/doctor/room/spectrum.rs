//! Power spectra by Welch's method, and the lines in them.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use rustfft::FftPlanner;
use scatterbeam_dsp::{Sample, kernel};

/// The cosine terms of a window whose main lobe reaches two bins each way.
pub const HANN: &[f64] = &[0.5, -0.5];
/// The same for four bins, with side lobes 92 dB down, which can show a line beside the leakage.
pub const BLACKMAN_HARRIS: &[f64] = &[0.35875, -0.48829, 0.14128, -0.01168];
/// The bins each way that belong to a line: the wider main lobe, and one for a line that wanders.
pub const LINE_BINS: i64 = 5;
/// The bins each way whose median is the floor under a line.
const FLOOR_BINS: i64 = 32;
/// A line's peak is this many times that floor. Noise averaged over 30 segments never is.
const MIN_PROMINENCE: f64 = 4.0;

/// The power in each bin, so that they add up to the signal's. Bin numbers wrap round.
#[derive(Clone)]
pub struct Spectrum {
    bins: Vec<f64>,
    rate_hz: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub hz: f64,
    /// Over the floor.
    pub power: f64,
}

impl Spectrum {
    /// Averages segments of `len` samples that overlap by half. There must be at least one.
    pub fn of(samples: &[Sample], len: usize, window: &[f64], rate_hz: f64) -> Self {
        let weight = |at: usize| {
            let angle = TAU * at as f64 / len as f64;
            window.iter().zip(0..).map(|(term, k)| term * (angle * f64::from(k)).cos()).sum::<f64>()
        };
        let weights: Vec<_> = (0..len).map(|at| Sample::from(weight(at) as f32)).collect();
        let fft = FftPlanner::new().plan_fft_forward(len);
        let (mut powers, mut count) = (vec![0.0; len], 0.0);
        for segment in samples.windows(len).step_by(len / 2) {
            let mut segment = segment.to_vec();
            kernel::multiply(&weights, &mut segment);
            fft.process(&mut segment);
            kernel::add_power(&segment, &mut powers);
            count += 1.0;
        }
        let scale = count * len as f64 * f64::from(kernel::energy(&weights));
        Self { bins: powers.iter().map(|&power| f64::from(power) / scale).collect(), rate_hz }
    }

    /// The mean of one or more like spectra.
    pub fn mean(spectra: &[Self]) -> Self {
        let mean = |bin| spectra.iter().map(|one| one.at(bin)).sum::<f64>() / spectra.len() as f64;
        Self { bins: spectra[0].all().map(mean).collect(), rate_hz: spectra[0].rate_hz }
    }

    /// The same in bins that are an even `factor` wider.
    pub fn coarser(&self, factor: usize) -> Self {
        let reach = factor as i64 / 2;
        let sum = |bin: i64| {
            let shared = (self.at(bin - reach) + self.at(bin + reach)) / 2.0;
            around(bin, reach).map(|bin| self.at(bin)).sum::<f64>() - shared
        };
        Self { bins: self.all().step_by(factor).map(sum).collect(), rate_hz: self.rate_hz }
    }

    pub fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    pub fn bin_hz(&self) -> f64 {
        self.rate_hz / self.bins.len() as f64
    }

    pub fn bin(&self, hz: f64) -> i64 {
        (hz / self.bin_hz()).round() as i64
    }

    pub fn all(&self) -> RangeInclusive<i64> {
        0..=self.bins.len() as i64 - 1
    }

    /// The bins between two frequencies, in either order.
    pub fn between(&self, a_hz: f64, b_hz: f64) -> RangeInclusive<i64> {
        self.bin(a_hz.min(b_hz))..=self.bin(a_hz.max(b_hz))
    }

    pub fn at(&self, bin: i64) -> f64 {
        self.bins[self.index(bin)]
    }

    /// Puts the floor in place of the bins within `reach` of `hz`.
    pub fn blank(&mut self, hz: f64, reach: i64) {
        let floor = self.floor(self.bin(hz));
        for bin in around(self.bin(hz), reach) {
            let index = self.index(bin);
            self.bins[index] = floor;
        }
    }

    pub fn median(&self, bins: RangeInclusive<i64>) -> f64 {
        let mut powers: Vec<_> = bins.map(|bin| self.at(bin)).collect();
        let middle = powers.len() / 2;
        *powers.select_nth_unstable_by(middle, f64::total_cmp).1
    }

    /// The alias of `hz` that is nearest to zero.
    pub fn wrapped(&self, hz: f64) -> f64 {
        hz - self.rate_hz * (hz / self.rate_hz).round()
    }

    /// All the power where a line at `hz` would be.
    pub fn power_near(&self, hz: f64) -> f64 {
        around(self.bin(hz), LINE_BINS).map(|bin| self.at(bin)).sum()
    }

    /// What stands over `floor` in `bins`, and its centre of power.
    pub fn excess(&self, bins: RangeInclusive<i64>, floor: f64) -> Line {
        let over = |bin| (self.at(bin) - floor).max(0.0);
        let power: f64 = bins.clone().map(over).sum();
        let moment: f64 = bins.map(|bin| over(bin) * bin as f64).sum();
        Line { hz: self.wrapped(moment / power * self.bin_hz()), power }
    }

    /// The median around `bin`.
    pub fn floor(&self, bin: i64) -> f64 {
        self.median(around(bin, FLOOR_BINS))
    }

    /// Every line of an averaged spectrum, the strongest first.
    pub fn lines(&self) -> Vec<Line> {
        let is_peak = |&bin: &i64| around(bin, LINE_BINS).all(|near| self.at(near) <= self.at(bin));
        let line = |bin| {
            let floor = self.floor(bin);
            let stands_out = self.at(bin) > MIN_PROMINENCE * floor;
            stands_out.then(|| self.excess(around(bin, LINE_BINS), floor))
        };
        let mut lines: Vec<_> = self.all().filter(is_peak).filter_map(line).collect();
        lines.sort_by(|a, b| b.power.total_cmp(&a.power));
        lines
    }

    fn index(&self, bin: i64) -> usize {
        bin.rem_euclid(self.bins.len() as i64) as usize
    }
}

pub fn around(bin: i64, reach: i64) -> RangeInclusive<i64> {
    bin - reach..=bin + reach
}

#[cfg(test)]
mod tests {
    use super::super::synthetic::{signal, tone};
    use super::*;

    #[test]
    fn a_line_70_db_under_another_has_its_frequency_and_power_and_noise_has_none() {
        let two = |t| tone(1.0, 1234.0, t) + tone(1e-7, -45_300.0, t);
        let spectrum = Spectrum::of(&signal(2e6, 1 << 16, 1e-6, two), 4096, BLACKMAN_HARRIS, 2e6);
        let lines = spectrum.lines();
        assert_eq!(lines.len(), 2, "{lines:?}");
        for (line, (hz, power)) in lines.iter().zip([(1234.0, 1.0), (-45_300.0, 1e-7)]) {
            assert!((line.hz - hz).abs() < 30.0 && (line.power / power - 1.0).abs() < 0.1);
        }
        assert!((4096.0 * spectrum.median(spectrum.all()) / 1e-6 - 1.0).abs() < 0.05);
    }
}
