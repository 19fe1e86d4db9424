//! Finds a probe in the samples around its time.

use std::array;

use scatterbeam_dsp::{Sample, SamplesView, kernel};

use crate::sounding::offset::tone;

/// A probe's samples: a few symbols, or a few Gen2 bits.
pub const LEN: usize = 64;
/// Lags tried either side of the right one. A longer slip shows as no match at all.
pub const REACH: usize = 16;
const LAGS: usize = 2 * REACH + 1;
/// The correlation coefficient that counts as a match. Noise scores about 0.11, and probes are
/// sent only at powers where the sounding scored 0.7.
const MIN_SCORE: f64 = 0.5;
/// Two scores near ρ are tied if they differ by less than `TIE + NOISY_TIE · (1 - ρ²)`. The first
/// term allows for the filters' distortion, and the second is three standard deviations of the
/// difference that noise makes over `LEN` samples.
const TIE: f64 = 0.05;
const NOISY_TIE: f64 = 0.4;
/// A peak whose second difference is smaller tells no time. A single edge gives about 0.04.
const MIN_CURVATURE: f64 = 0.01;
/// The variance of a peak's lag without noise. A parabola through three scores is off by up to a
/// quarter of a sample, by an amount that depends on the probe.
const LEAST_VARIANCE: f64 = 0.06;
/// A tone with less of its energy than this outside its mean is taken out with the mean.
const MIN_TONE_SHARE: f32 = 1e-4;
/// A probe with less of its modulation than this outside the DC offset's tone says nothing.
const MIN_PATTERN_SHARE: f32 = 0.1;

pub enum Timing {
    /// With its exact place, if it has just one.
    OnTime(Option<Peak>),
    Missed,
    Ambiguous,
}

pub struct Peak {
    /// In samples after the right time.
    pub lag: f64,
    pub variance: f64,
}

/// Scores by partial correlation: the carrier's mean and the receiver's DC offset are projected out
/// of both the probe and what was heard. Subtracting the DC offset from the one alone would distort
/// it where the carrier lies within a few cycles a probe of the oscillator.
pub struct Scorer {
    /// Undoes the frequency offset between the two oscillators.
    derotation: [Sample; LEN + 2 * REACH],
    /// What the DC offset is after that, less its mean and of unit energy; or else zeros.
    dc: [Sample; LEN],
}

impl Scorer {
    /// The carrier is heard at `carrier_cycles` per sample, and the DC offset at `dc_cycles`.
    pub fn new(carrier_cycles: f64, dc_cycles: f64) -> Self {
        let mut dc = first_of(tone(dc_cycles - carrier_cycles, 0));
        kernel::add_constant(-kernel::sum(&dc) / LEN as f32, &mut dc);
        let energy = kernel::energy(&dc);
        let scale = if energy > MIN_TONE_SHARE * LEN as f32 { energy.sqrt().recip() } else { 0.0 };
        Self { derotation: first_of(tone(-carrier_cycles, 0)), dc: dc.map(|value| value * scale) }
    }

    /// Whether `pattern` lies within `tolerance` samples of the middle of `heard`.
    ///
    /// A periodic or slowly varying waveform matches as well at other lags as at the right one, and
    /// noise picks the best. So a probe is missed only if the right lag is clearly the worse.
    pub fn timing(&self, heard: SamplesView, pattern: &[Sample], tolerance: usize) -> Timing {
        let Some(steady) = self.best_row(heard) else { return Timing::Missed };
        let Some(scores) = self.scores(&steady, pattern) else { return Timing::Ambiguous };
        let is_on_time = |lag: &usize| lag.abs_diff(REACH) <= tolerance;
        let best = |best: f64, lag: usize| best.max(scores[lag]);
        let on_time = (0..LAGS).filter(is_on_time).fold(0.0, best);
        let elsewhere = (0..LAGS).filter(|lag| !is_on_time(lag)).fold(0.0, best);
        if on_time <= MIN_SCORE || on_time < elsewhere - tie(elsewhere) {
            return Timing::Missed;
        }
        if on_time < elsewhere {
            return Timing::Ambiguous;
        }
        let is_peak = |&lag: &usize| {
            scores[lag] >= scores[lag - 1].max(scores[lag + 1]).max(on_time - tie(on_time))
        };
        let mut peaks = (1..LAGS - 1).filter(is_on_time).filter(is_peak);
        let only = peaks.next().filter(|_| peaks.next().is_none());
        Timing::OnTime(only.and_then(|lag| interpolate(&scores, lag)))
    }

    /// The row with the most modulation, derotated. A dead antenna may have the most DC offset.
    fn best_row(&self, heard: SamplesView) -> Option<[Sample; LEN + 2 * REACH]> {
        let rows = heard.rows().map(|row| {
            let mut steady = self.derotation;
            kernel::multiply(row, &mut steady);
            (kernel::energy(&self.project(&steady[REACH..REACH + LEN])), steady)
        });
        rows.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, steady)| steady)
    }

    fn scores(&self, steady: &[Sample], pattern: &[Sample]) -> Option<[f64; LAGS]> {
        let modulation = kernel::energy(pattern) - kernel::sum(pattern).norm_sqr() / LEN as f32;
        let pattern = self.project(pattern);
        let energy = kernel::energy(&pattern);
        let score = |lag: usize| {
            let stretch = self.project(&steady[lag..lag + LEN]);
            let product = f64::from(kernel::correlate(&stretch, &pattern).norm());
            let score = product / (f64::from(kernel::energy(&stretch)) * f64::from(energy)).sqrt();
            if score.is_finite() { score } else { 0.0 }
        };
        (energy >= MIN_PATTERN_SHARE * modulation).then(|| array::from_fn(score))
    }

    fn project(&self, stretch: &[Sample]) -> [Sample; LEN] {
        let mean = kernel::sum(stretch) / LEN as f32;
        let mut rest = array::from_fn(|at| stretch[at] - mean);
        kernel::add_scaled(-kernel::correlate(&rest, &self.dc), &self.dc, &mut rest);
        rest
    }
}

fn tie(score: f64) -> f64 {
    TIE + NOISY_TIE * (1.0 - score * score)
}

/// The top of the parabola through the scores around `lag`, with the Cramér-Rao bound on its place.
fn interpolate(scores: &[f64], lag: usize) -> Option<Peak> {
    let (early, prompt, late) = (scores[lag - 1], scores[lag], scores[lag + 1]);
    let curvature = 2.0 * prompt - early - late;
    (curvature >= MIN_CURVATURE).then(|| Peak {
        lag: lag as f64 - REACH as f64 + 0.5 * (late - early) / curvature,
        variance: LEAST_VARIANCE + (1.0 - prompt * prompt).max(0.0) / (LEN as f64 * curvature),
    })
}

fn first_of<const N: usize>(mut samples: impl Iterator<Item = Sample>) -> [Sample; N] {
    array::from_fn(|_| samples.next().unwrap_or_default())
}
