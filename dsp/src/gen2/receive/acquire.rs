//! The stages that need only a reply's preamble: finding it, and learning the channel from it.

use std::ops::RangeInclusive;

use arrayvec::ArrayVec;

use super::Receiver;
use super::pattern::MAX_PREAMBLE_SYMBOLS;
use super::presence::{Noise, detrend, has_both_parts};
use super::search::{DRIFT, Fit};
use super::track::{Symbol, Track};
use crate::detect::Kind;
use crate::estimate::Method;
use crate::gen2::Uplink;
use crate::{Complex, SamplesView, kernel, narrow, pilots};

/// The most chips before a reply in which the noise is measured.
pub const SILENCE_CHIPS: usize = 40;
/// How far a BLF that was measured from a TRcal may be from the one that the tag measured.
const BLF_ERROR: f64 = 0.015;
/// Each fit on the search's grid counts as this many, since the peaks between them are found too.
const TRIALS_PER_FIT: f64 = 3.0;
/// The power of rounding errors, as a share of the strongest sample's.
const ROUNDING: f64 = 1e-12;
/// The least amplitude of the tone before the anchor, as a share of the anchor's.
const MIN_TONE: f32 = 0.4;

/// A preamble that has passed the presence test.
#[derive(Clone, Debug)]
pub struct Preamble {
    /// When the reply began.
    pub start_s: f64,
    /// The tag's clock over the preamble.
    pub blf_hz: f64,
    /// The ratio of signal to noise and interference over one bit time, after combining.
    pub sinr: f64,
    pub(super) fit: Fit,
    /// The variance of a combined chip's real part.
    pub(super) variance: f64,
    pub(super) symbols: ArrayVec<Symbol, MAX_PREAMBLE_SYMBOLS>,
}

impl Receiver {
    /// Looks for a reply that begins within `starts_s`, on any clock that the standard allows.
    /// Noise alone passes for one with a chance of at most `false_alarms`.
    pub fn find(&mut self, starts_s: RangeInclusive<f64>, false_alarms: f64) -> Option<Preamble> {
        let decimated_period_s = self.decimated_period_s();
        let tolerance = [1.0 - BLF_ERROR, 1.0 + BLF_ERROR]
            .map(|by| Uplink { blf_hz: self.link.blf_hz * by, ..self.link }.tolerance());
        let spread = tolerance[0].max(tolerance[1]) + DRIFT + BLF_ERROR;
        let chip = self.link.chip_s() / decimated_period_s;
        let (fit, trials) = self.search.best(
            &self.rows,
            &self.pattern,
            starts_s.start() / decimated_period_s..=starts_s.end() / decimated_period_s,
            chip / (1.0 + spread)..=chip / (1.0 - spread),
        )?;
        let variance = self.test_presence(fit, false_alarms / (TRIALS_PER_FIT * trials as f64))?;
        self.combine();
        self.follow_preamble(fit, variance)
    }

    /// Learns the tag's channel with its preamble as the pilot, and combines the antennas for it.
    ///
    /// Returns the signature: on each antenna, half the step from the tag's other state to that of
    /// its first chip, in the scale of the samples and in their phase at the start of the reply.
    pub fn estimate(&mut self, preamble: &Preamble) -> &[Complex] {
        self.sample_preamble(preamble);
        self.learn_channel(0, 0, preamble.fit.chip);
        self.combine();
        let turn = self.front.step * (preamble.start_s / self.decimated_period_s() - 0.5);
        let restore = Complex::from_polar(self.front.scale, turn);
        if !self.front.plain.is_empty() {
            std::mem::swap(&mut self.front.plain, &mut self.front.decimated);
            self.fit_preamble(preamble);
            std::mem::swap(&mut self.front.plain, &mut self.front.decimated);
            self.integrate_rows();
        }
        for (entry, scaled) in self.signature.iter_mut().zip(&self.measured) {
            *entry = scaled * restore;
        }
        &self.signature
    }

    /// The signature of a preamble in other `samples` of the same time, which have no carrier.
    /// Those that were loaded may have lost some of it, along with noise that was projected out.
    #[doc(hidden)]
    pub fn measure(&mut self, preamble: &Preamble, samples: SamplesView) -> &[Complex] {
        self.front.decimate(samples);
        self.fit_preamble(preamble);
        self.measured.as_slice()
    }

    /// Sets `measured` to the least-squares fit of the preamble to the front's decimated samples.
    fn fit_preamble(&mut self, preamble: &Preamble) {
        self.integrate_rows();
        self.sample_preamble(preamble);
        let pilot = SamplesView::single(&self.pattern.chips);
        pilots::least_squares(self.chips.window(0..pilot.len()), pilot, &mut self.measured);
    }

    fn sample_preamble(&mut self, preamble: &Preamble) {
        let (width, lead) = (self.pattern.chips_per_symbol, self.pattern.lead_chips);
        let edge = |index: usize| {
            let number = (index.saturating_sub(lead) / width).min(preamble.symbols.len() - 1);
            let Symbol { middle, chip, .. } = preamble.symbols[number];
            middle + (index as f64 - (lead + number * width + width / 2) as f64) * chip
        };
        self.sample_chips(0, self.pattern.chips.len(), edge);
    }

    /// Returns the variance of a combined chip, unless noise is likelier than `chance` to give
    /// `fit`.
    fn test_presence(&mut self, fit: Fit, chance: f64) -> Option<f64> {
        let skipped = self.pattern.skipped_chips;
        let silence_end = fit.start - (skipped as f64 * (1.0 + DRIFT) + 0.5) * fit.chip;
        let silent = ((silence_end / fit.chip) as usize).min(SILENCE_CHIPS);
        let len = self.pattern.anchor().len();
        self.sample_chips(0, silent, |index| silence_end - (silent - index) as f64 * fit.chip);
        self.sample_chips(silent, len, |index| fit.start + index as f64 * fit.chip);
        self.learn_channel(silent, skipped, fit.chip);

        let (anchor, all) = (self.pattern.anchor(), 0..silent + len);
        let combined = &mut self.combined_chips[all.clone()];
        self.detector.apply(0, self.chips.window(silent..all.end), &mut combined[silent..]);
        if !has_both_parts(&combined[silent..], anchor, self.pattern.sync_chips()) {
            return None;
        }
        let mut freedom = 0;
        for (row, &gain) in self.chips.rows_mut().zip(&self.measured) {
            let (silence, received) = row[all.clone()].split_at_mut(silent);
            kernel::add_scaled(narrow(-gain), anchor, received);
            freedom = detrend(silence) + detrend(received) - 1;
        }
        let (errors, signal) = (self.chips.window(all), self.measured.norm_squared());
        self.detector.apply(0, errors, combined);
        let own = Noise::along_signature(combined, freedom);
        let passes =
            |noise: Noise| noise.chance(len, self.rows.len(), ROUNDING / signal) < chance / 2.0;
        (passes(own) || passes(Noise::pooled(errors, freedom, signal))).then_some(own.variance)
    }

    /// Tracks the clock to the end of the preamble and back to its start.
    fn follow_preamble(&self, fit: Fit, variance: f64) -> Option<Preamble> {
        let pattern = &self.pattern;
        let track = Track { stream: &self.stream, pattern, variance };
        let mut symbols: ArrayVec<_, _> = pattern.signs.iter().map(|_| Symbol::default()).collect();
        let clock = track.forwards(fit, &mut symbols);
        track.backwards(clock, &mut symbols, 0);

        let tone = &symbols[..pattern.anchor_symbol()];
        let amplitude: f32 = tone.iter().map(|symbol| track.value(symbol).re).sum();
        if amplitude < MIN_TONE * tone.len() as f32 {
            return None;
        }
        // FM0's last symbol is left out, since half of it lies past the preamble.
        let whole = &symbols[..symbols.len() - pattern.lead_chips];
        let known = || whole.iter().zip(&pattern.signs).filter(|(_, sign)| **sign != 0.0);
        let error: f32 = known().map(|(at, sign)| (track.value(at) - sign).norm_sqr()).sum();
        let before_middle = (pattern.lead_chips + pattern.chips_per_symbol / 2) as f64;
        Some(Preamble {
            start_s: (symbols[0].middle - before_middle * symbols[0].chip)
                * self.decimated_period_s(),
            blf_hz: self.mean_blf_hz(&symbols),
            sinr: self.sinr(error.into(), known().count() - 1),
            fit,
            variance,
            symbols,
        })
    }

    /// Puts `count` chips of each antenna at index `at`, given the times of their edges.
    fn sample_chips(&mut self, at: usize, count: usize, edge: impl Fn(usize) -> f64) {
        for (chips, row) in self.chips.rows_mut().zip(&self.rows) {
            for (index, chip) in chips[at..at + count].iter_mut().enumerate() {
                *chip = row.mean(edge(index), edge(index + 1));
            }
        }
    }

    /// Designs the detector from the chips at index `at`: the preamble, less its first `skipped`.
    fn learn_channel(&mut self, at: usize, skipped: usize, cells_per_chip: f64) {
        let pilot = SamplesView::single(&self.pattern.chips[skipped..]);
        let received = self.chips.window(at..at + pilot.len());
        let noise_w = self.front.canceller.noise_w() / cells_per_chip;
        let variance = pilots::least_squares(received, pilot, &mut self.measured) * noise_w;
        self.estimator.forget();
        let channel = self.estimator.update(Method::Ls, &self.measured, variance);
        self.detector.design(Kind::Mrc, Method::Ls, [channel], &[Complex::ONE], noise_w);
    }

    fn combine(&mut self) {
        let combined = &mut self.combined[..self.front.decimated.len()];
        self.detector.apply(0, self.front.decimated.all(), combined);
        self.stream.set(combined);
    }
}
