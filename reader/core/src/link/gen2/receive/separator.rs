//! Pulls one tag's reply out of several by decision-directed, widely linear least squares.
//!
//! A reply is a waveform of two levels along one real direction of the 2R. From any weights that
//! favour it, slicing the output gives a fair copy of that waveform, and the least-squares weights
//! for the copy null the other tags and all interference as they were in this very reply. So neither
//! an exact signature nor the tag's clock is needed, and up to 2R tags can be parted.
//!
//! The fit is made after a filter that takes the difference of two chips. That passes the band that
//! the decoder uses, and stops a tag's mean level, clutter, and most of a lamp's steps.

use std::ops::Range;

use arrayvec::ArrayVec;
use scatterbeam_dsp::antennas::{PerAntenna, inner};
use scatterbeam_dsp::kernel::real;
use scatterbeam_dsp::widely_linear::{Covariance, RealRows};
use scatterbeam_dsp::{Complex, MAX_TAGS, Sample, Samples, SamplesView, kernel, narrow};

use super::steadiness::is_steady;

/// The share of a reply's power that the filter passes: a third of a plain tone's, and about as much of
/// random data's in any line code.
const BAND_SHARE: f64 = 1.0 / 3.0;
/// The slicer's threshold is the mean over this many chips to either side. FM0's longest cycle is
/// four, so that mean stays within a quarter of the swing from the middle.
const THRESHOLD_CHIPS: usize = 4;
/// The fits that are made at most. Each leaves a fraction of the wrong decisions, and they end once
/// one adds less than this share to the power that is explained.
const MAX_FITS: usize = 12;
const FIT_TOLERANCE: f64 = 2e-4;
/// Two outputs that correlate by more than this are one tag's. Those of two tags with the same clock
/// share their preambles, and reach it only if their RN16s are nearly the same too.
const MAX_CORRELATION: f64 = 0.9;
/// The Gauss-Seidel sweeps for the signatures. At that correlation, 32 leave 0.1 % of the error.
const SWEEPS: usize = 32;
/// An interferer near the BLF stays in step with a reply for about this many chips, so its part in a
/// signature falls only with the number of such stretches.
const COHERENT_CHIPS: usize = 4;

pub struct Separator {
    /// The samples in a chip, and those of the window in which every tag is surely replying.
    chip: usize,
    active: Range<usize>,
    /// The samples before any reply, and their power after the filter.
    quiet: usize,
    quiet_w: f64,
    /// The window, and its active part after the filter, with the covariance of that.
    window: RealRows,
    band: RealRows,
    covariance: Covariance,
    /// The weights of the tags that have been kept, and their outputs in the band.
    kept: ArrayVec<PerAntenna, MAX_TAGS>,
    outputs: Vec<Vec<f32>>,
    filtered: Samples,
    wave: Vec<f32>,
    sums: Vec<f64>,
    reference: Vec<f32>,
}

/// The signatures of the tags that were kept, each up to its sign, and what they leave unexplained.
pub struct Signatures {
    pub of_kept: ArrayVec<PerAntenna, MAX_TAGS>,
    /// The power of the error in each.
    pub error_w: f64,
    /// The power of the signature that one more tag could have.
    pub residue_w: f64,
    /// Whether they hold from the replies' start to their end.
    pub are_steady: bool,
}

impl Separator {
    /// For windows of `len` samples, of which the first `quiet` hold no reply.
    pub fn new(
        antennas: usize,
        len: usize,
        chip: usize,
        quiet: usize,
        active: Range<usize>,
    ) -> Self {
        let fitted = active.len() - 2 * chip;
        Self {
            chip,
            active,
            quiet,
            quiet_w: 0.0,
            window: RealRows::new(antennas, len),
            band: RealRows::new(antennas, fitted),
            covariance: Covariance::new(antennas),
            kept: ArrayVec::new(),
            outputs: vec![vec![0.0; fitted]; MAX_TAGS],
            filtered: Samples::new(antennas, fitted),
            wave: vec![0.0; len],
            sums: vec![0.0; len + 1],
            reference: vec![0.0; fitted],
        }
    }

    /// Takes a window without its carrier, and forgets the tags of the last.
    pub fn load(&mut self, samples: SamplesView) {
        let (chip, len) = (self.chip, self.reference.len());
        self.filtered.set_len(len);
        self.filtered.fill(Sample::ZERO);
        for (filtered, row) in self.filtered.rows_mut().zip(samples.rows()) {
            for (lag, tap) in taps(chip) {
                kernel::add_scaled(
                    narrow(tap.into()),
                    &row[self.active.start + lag..][..len],
                    filtered,
                );
            }
        }
        let starts = self.quiet.saturating_sub(2 * chip - 1);
        let spans = samples.rows().flat_map(|row| row.windows(2 * chip).take(starts));
        let filter = |span: &[Sample]| -> Sample {
            taps(chip).map(|(lag, tap)| span[lag] * tap as f32).sum()
        };
        let energy: f32 = spans.map(|span| filter(span).norm_sqr()).sum();
        self.quiet_w = f64::from(energy) / starts.max(1) as f64;
        self.window.load(samples);
        self.band.load(self.filtered.all());
        self.covariance.measure(&self.band);
        self.kept.clear();
    }

    /// Weights for a tag whose signature is near `signature`, within about `error_w`. They are
    /// minimum-power ones, with that error as their loading so that they do not null the tag itself.
    /// What the kept tags explain of their output is taken out.
    pub fn first_weights(&mut self, signature: &[Complex], error_w: f64) -> PerAntenna {
        self.covariance.factorise(error_w * BAND_SHARE);
        let mut weights = self.covariance.weights(signature);
        for (kept, output) in self.kept.iter().zip(&self.outputs) {
            self.band.combine(&weights, &mut self.reference);
            let share = dot(&self.reference, output) / dot(output, output);
            weights.iter_mut().zip(kept).for_each(|(weight, kept)| *weight -= kept * share);
        }
        weights
    }

    /// The weights for the tag that is the strongest in the output of `weights`.
    pub fn adapt(&mut self, weights: &[Complex]) -> PerAntenna {
        self.window.combine(weights, &mut self.wave);
        self.adapt_to_wave()
    }

    /// The same for the tag that is the strongest in the real part of `stream`.
    pub fn adapt_to(&mut self, stream: &[Sample]) -> PerAntenna {
        self.wave.iter_mut().zip(stream).for_each(|(value, sample)| *value = sample.re);
        self.adapt_to_wave()
    }

    /// Sets `stream` to the output of `weights`, which is real.
    pub fn combine(&mut self, weights: &[Complex], stream: &mut [Sample]) {
        self.window.combine(weights, &mut self.wave);
        stream.iter_mut().zip(&self.wave).for_each(|(sample, &value)| *sample = value.into());
    }

    /// Whether `weights` give another tag than all that are kept.
    pub fn is_new(&mut self, weights: &[Complex]) -> bool {
        self.band.combine(weights, &mut self.reference);
        let own = &self.reference;
        let limit = MAX_CORRELATION.powi(2) * dot(own, own);
        let mut others = self.outputs[..self.kept.len()].iter();
        limit > 0.0 && others.all(|other| dot(own, other).powi(2) < limit * dot(other, other))
    }

    pub fn keep(&mut self, weights: PerAntenna) {
        self.band.combine(&weights, &mut self.outputs[self.kept.len()]);
        self.kept.push(weights);
    }

    /// The joint least-squares fit of the kept tags' outputs to the samples.
    pub fn signatures(&self) -> Signatures {
        let outputs = &self.outputs[..self.kept.len()];
        let products = |a: &Vec<f32>| outputs.iter().map(|b| dot(a, b)).collect();
        let gram: ArrayVec<ArrayVec<f64, MAX_TAGS>, MAX_TAGS> =
            outputs.iter().map(products).collect();
        let sums: ArrayVec<_, MAX_TAGS> =
            outputs.iter().map(|output| self.band.correlate(output)).collect();
        let mut of_kept = sums.clone();
        of_kept.iter_mut().for_each(|signature| signature.fill(Complex::ZERO));
        for tag in (0..SWEEPS).flat_map(|_| 0..sums.len()) {
            for (antenna, sum) in sums[tag].iter().enumerate() {
                let explained: Complex =
                    of_kept.iter().zip(&gram[tag]).map(|(other, by)| other[antenna] * by).sum();
                of_kept[tag][antenna] += (sum - explained) / gram[tag][tag];
            }
        }
        let len = self.reference.len();
        let explained: f64 = of_kept.iter().zip(&sums).map(|(a, b)| inner(a, b).re).sum();
        let residue_w = (self.covariance.power_w() - explained / len as f64).max(0.0) / BAND_SHARE;
        let stretches = len as f64 / (COHERENT_CHIPS * self.chip) as f64;
        let are_steady = is_steady(&self.filtered, outputs, &of_kept, self.chip, self.quiet_w);
        Signatures { of_kept, error_w: residue_w / stretches, residue_w, are_steady }
    }

    fn adapt_to_wave(&mut self) -> PerAntenna {
        self.covariance.factorise(0.0);
        let (mut weights, mut explained) = (PerAntenna::new(), 0.0);
        for _ in 0..MAX_FITS {
            self.slice();
            let mut sum = self.band.correlate(&self.reference);
            sum.iter_mut().for_each(|sum| *sum /= self.reference.len() as f64);
            weights = self.covariance.solve(&sum);
            let before = std::mem::replace(&mut explained, inner(&weights, &sum).re);
            if explained <= before * (1.0 + FIT_TOLERANCE) {
                break;
            }
            self.window.combine(&weights, &mut self.wave);
        }
        weights
    }

    /// Turns `wave` into ±1, and sets `reference` to that after the filter.
    fn slice(&mut self) {
        let Self { wave, sums, .. } = self;
        for (index, &value) in wave.iter().enumerate() {
            sums[index + 1] = sums[index] + f64::from(value);
        }
        let mean_about = |index: usize, reach: usize| {
            let (first, end) =
                (index.saturating_sub(reach), (index + reach + 1).min(sums.len() - 1));
            (sums[end] - sums[first]) / (end - first) as f64
        };
        for index in self.active.clone() {
            // A mean over half a chip. A longer one has less noise but slower edges, which crosstalk
            // shifts further, so that the copy would hold most of the crosstalk that it is to remove.
            let level = mean_about(index, self.chip / 4);
            let threshold = mean_about(index, THRESHOLD_CHIPS * self.chip);
            wave[index] = if level > threshold { 1.0 } else { -1.0 };
        }
        let len = self.reference.len();
        self.reference.fill(0.0);
        for (lag, tap) in taps(self.chip) {
            real::add_scaled(
                tap as f32,
                &wave[self.active.start + lag..][..len],
                &mut self.reference,
            );
        }
    }
}

/// Half the difference between the means of two chips.
fn taps(chip: usize) -> impl Iterator<Item = (usize, f64)> {
    (0..2 * chip).map(move |lag| (lag, if lag < chip { 0.5 } else { -0.5 } / chip as f64))
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    real::dot(a, b).into()
}
