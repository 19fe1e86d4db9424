//! The stages that need only a reply's preamble: finding it, and learning the channel from it.

use std::ops::RangeInclusive;

use arrayvec::ArrayVec;

use super::Receiver;
use super::pattern::MAX_PREAMBLE_SYMBOLS;
use super::presence::{Noise, detrend, has_both_parts};
use super::search::{DRIFT, Fit};
use super::track::{Symbol, Track};
use crate::gen2::Uplink;
use crate::{Complex, SamplesView, antennas, kernel, narrow, pilots};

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
/// A real tag's edges swing aside, by up to this share of its power where no channel filter smooths
/// them. Weights that make use of that move the edges, and so the reply's start and clock.
const EDGE_SHARE: f64 = 0.1;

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
            &self.whitened,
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
        let silent = self.sample_silence(preamble.fit);
        self.sample_preamble(silent, preamble);
        self.learn_channel(silent, 0);
        self.combine();
        let turn = self.front.step * (preamble.start_s / self.decimated_period_s() - 0.5);
        let restore = Complex::from_polar(self.front.scale / self.filter_gain, turn);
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
        self.integrate_rows();
        self.sample_preamble(0, preamble);
        let pilot = SamplesView::single(&self.pattern.chips);
        pilots::least_squares(self.chips.window(0..pilot.len()), pilot, &mut self.measured);
        self.measured.as_slice()
    }

    /// Puts the chips before the reply of `fit` at index 0, and returns their number.
    fn sample_silence(&mut self, fit: Fit) -> usize {
        let end = fit.start - (self.pattern.skipped_chips as f64 * (1.0 + DRIFT) + 0.5) * fit.chip;
        let silent = (((end - self.front.reach() as f64) / fit.chip) as usize).min(SILENCE_CHIPS);
        self.sample_chips(0, silent, |index| end - (silent - index) as f64 * fit.chip);
        silent
    }

    fn sample_preamble(&mut self, at: usize, preamble: &Preamble) {
        let (width, lead) = (self.pattern.chips_per_symbol, self.pattern.lead_chips);
        let edge = |index: usize| {
            let number = (index.saturating_sub(lead) / width).min(preamble.symbols.len() - 1);
            let Symbol { middle, chip, .. } = preamble.symbols[number];
            middle + (index as f64 - (lead + number * width + width / 2) as f64) * chip
        };
        self.sample_chips(at, self.pattern.chips.len(), edge);
    }

    /// Returns the variance of a combined chip, unless noise is likelier than `chance` to give
    /// `fit`.
    fn test_presence(&mut self, fit: Fit, chance: f64) -> Option<f64> {
        let silent = self.sample_silence(fit);
        let (len, bandwidth) = (self.pattern.anchor().len(), self.front.bandwidth());
        let anchor_edge = |index| fit.start + index as f64 * fit.chip;
        self.sample_chips(silent, len, anchor_edge);
        let freedom = self.learn_channel(silent, self.pattern.skipped_chips);

        let (errors, signal) = (self.chips.window(0..silent + len), self.measured.norm_squared());
        let combined = &mut self.combined_chips[..errors.len()];
        antennas::combine(self.measured.iter().map(|gain| gain.conj() / signal), errors, combined);
        let matched = Noise::along_signature(combined, freedom);
        self.combiner.apply(errors, combined);
        let nulled = Noise::along_signature(combined, freedom);
        let antennas = self.rows.len();
        let measures = [
            matched.in_band(bandwidth),
            Noise::pooled(errors, freedom, signal).in_band(bandwidth),
            nulled.in_band(bandwidth).after_nulling(antennas),
        ];
        let passes = |noise: &Noise| {
            noise.chance(len, antennas, ROUNDING / signal) < chance / measures.len() as f64
        };
        if !measures.iter().any(passes) {
            return None;
        }
        self.sample_chips(0, len, anchor_edge);
        let combined = &mut self.combined_chips[..len];
        self.combiner.apply(self.chips.window(0..len), combined);
        has_both_parts(combined, self.pattern.anchor(), self.pattern.sync_chips())
            .then_some(nulled.variance / bandwidth)
    }

    /// Tracks the clock to the end of the preamble and back to its start.
    pub(super) fn follow_preamble(&self, fit: Fit, variance: f64) -> Option<Preamble> {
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

    /// Fits the preamble, less its first `skipped` chips, to the chips that follow the `silent` ones.
    /// Leaves only the errors there, designs the combiner by them, and returns their degrees of freedom.
    fn learn_channel(&mut self, silent: usize, skipped: usize) -> usize {
        let pilot = &self.pattern.chips[skipped..];
        let len = silent + pilot.len();
        let received = self.chips.window(silent..len);
        pilots::least_squares(received, SamplesView::single(pilot), &mut self.measured);
        let mut freedom = 0;
        for (row, &gain) in self.chips.rows_mut().zip(&self.measured) {
            let (silence, received) = row[..len].split_at_mut(silent);
            kernel::add_scaled(narrow(-gain), pilot, received);
            freedom = detrend(silence) + detrend(received) - 1;
        }
        let ignored = if self.front.cleaner.is_none() { EDGE_SHARE } else { 0.0 };
        let independent = freedom as f64 * self.front.bandwidth();
        self.combiner.design(
            self.measured.as_slice(),
            self.chips.window(0..len),
            independent,
            ignored,
        );
        self.error_share = len as f64 / independent / pilot.len() as f64;
        freedom
    }
}
