//! The receiver as a live reader uses it: with a channel filter, and with steps and tones cancelled.

use std::ops::{Range, RangeInclusive};

use super::cleaner::Cleaner;
use super::track::Symbol;
use super::{Carrier, Preamble, Receiver};
use crate::antennas::{PerAntenna, power_w};
use crate::decimator::Decimator;
use crate::widely_linear::Covariance;
use crate::{SamplesView, kernel};

/// A preamble with this SINR, 18 dB, is left as it is. That is 6 dB over what a sure RN16 needs,
/// which covers how much cleaner a preamble can look to weights that were fitted to it. The same SNR
/// in a signature is what probes ask for.
pub const CLEAN_SINR: f64 = 63.0;

#[doc(hidden)]
impl Receiver {
    /// Adds a channel filter for the present link, and the removal of steps in the clutter, for
    /// samples that a [`Decimator`] has thinned by `factor`.
    ///
    /// It costs 0.9 dB in white noise, and must [look ahead](Self::look_ahead_s). Of Miller's closing
    /// bit only the first half is then used.
    pub fn with_channel_filter(mut self, factor: usize) -> Self {
        let samples_per_chip = self.link.chip_s() * self.sample_rate_hz;
        self.front.add_cleaner(&self.link, samples_per_chip);
        let own = self.front.decimation;
        let earlier = |cycles| Decimator::gain(factor, cycles / (factor * own) as f64);
        if let Some(Cleaner { filter, .. }) = &self.front.cleaner {
            self.filter_gain = filter.gain(&self.pattern.chips, earlier);
        }
        self
    }

    /// How far the samples must reach past a preamble for it to be found.
    pub fn look_ahead_s(&self) -> f64 {
        self.front.reach() as f64 * self.decimated_period_s()
    }

    /// How far they must reach past the end of a reply for it to be read: at most a cycle of the BLF.
    pub fn delay_s(&self) -> f64 {
        let unused_s = (self.link.encoding.chips_per_bit() / 2) as f64 * self.link.chip_s();
        (self.look_ahead_s() - unused_s).max(0.0)
    }

    /// Loads `samples`, which have no carrier, and finds and estimates a reply that begins within
    /// `starts_s`. Unless it is clean, it is tried again with tones cancelled. The better is kept for
    /// the bits, and the better for the signature, which a null on the tones does not help.
    pub fn acquire(
        &mut self,
        samples: SamplesView,
        starts_s: RangeInclusive<f64>,
    ) -> Option<Preamble> {
        let false_alarms = Self::FALSE_ALARMS / 2.0;
        let mut best = (0.0, PerAntenna::new());
        self.look_for_tones(0);
        self.load(samples, Carrier::Cancelled);
        let plain = self.find(starts_s.clone(), false_alarms);
        let plain_sinr = plain.as_ref().map_or(0.0, |preamble| preamble.sinr);
        if let Some(preamble) = &plain {
            self.estimate_better(preamble, &mut best);
            if plain_sinr.min(best.0) >= CLEAN_SINR {
                return plain;
            }
        }

        self.look_for_tones((starts_s.start() / self.decimated_period_s()) as usize);
        self.load(samples, Carrier::Cancelled);
        let has_tones = self.front.tones().is_some();
        let rough = has_tones.then(|| self.find(starts_s, false_alarms));
        let cancelled = rough.flatten().and_then(|rough| {
            self.estimate(&rough);
            self.symbols[..rough.symbols.len()].copy_from_slice(&rough.symbols);
            self.set_aside(rough.symbols.len());
            self.front.reload(samples);
            self.front.high_pass();
            self.integrate_rows();
            self.estimate(&rough);
            self.follow_preamble(rough.fit, rough.variance)
        });
        if let Some(preamble) = &cancelled {
            self.estimate_better(preamble, &mut best);
        }
        let is_better = |preamble: &Preamble| plain_sinr < CLEAN_SINR.min(preamble.sinr);
        let chosen = cancelled.filter(is_better).or_else(|| {
            let preamble = plain?;
            self.look_for_tones(0);
            if has_tones {
                self.load(samples, Carrier::Cancelled);
            }
            self.estimate(&preamble);
            Some(preamble)
        });
        self.signature.iter_mut().zip(best.1).for_each(|(entry, value)| *entry = value);
        chosen
    }

    /// The covariance of the error in the signature that was last [acquired](Self::acquire).
    pub fn signature_error(&self) -> &Covariance {
        &self.error
    }

    /// As [`reload`](Self::reload). If tones were cancelled, or steps were and have left doubt, the
    /// reply's first `bits` bits are then set aside as they decode, and those are fitted anew.
    pub fn reload_for(&mut self, samples: SamplesView, preamble: &Preamble, bits: usize) {
        if self.reload_if_clean(samples, preamble, bits) {
            return;
        }
        self.reload(samples);
        let had_tones = self.front.tones().is_some();
        if (had_tones || !self.front.steps().is_empty())
            && self.decode(preamble, bits).is_some()
            && (had_tones || !self.is_sure(preamble))
        {
            self.set_aside(self.decoded);
            self.reload(samples);
        }
    }

    /// The power, in the reply's band and on all antennas, of what changes from chip to chip within
    /// these of the samples that were last [loaded](Self::load).
    pub fn fluctuation_w(&self, samples: Range<usize>) -> f64 {
        let (front, fluctuation) = (&self.front, &self.front.fluctuation);
        let cell = |sample: usize| sample / front.decimation / fluctuation.cell_len;
        // Each difference spans four cells.
        let end = cell(samples.end).saturating_sub(3).min(fluctuation.differences.len());
        let start = cell(samples.start).max(front.reach() / fluctuation.cell_len).min(end);
        let energy: f32 =
            fluctuation.differences.window(start..end).rows().map(kernel::energy).sum();
        f64::from(energy) * front.scale.powi(2) / (end - start).max(1) as f64
    }

    /// Estimates the reply, and keeps its signature and error if they beat the SNR in `best`.
    fn estimate_better(&mut self, preamble: &Preamble, best: &mut (f64, PerAntenna)) {
        let signal_w = power_w(self.estimate(preamble));
        let scale = (self.front.scale / self.filter_gain).powi(2) * self.error_share;
        let snr = signal_w / (scale * self.combiner.error_power());
        if snr > best.0 {
            *best = (snr, self.signature.iter().copied().collect());
            self.combiner.describe_errors(scale, &mut self.error);
        }
    }

    fn look_for_tones(&mut self, quiet: usize) {
        self.front.cleaner.iter_mut().for_each(|cleaner| cleaner.begin(quiet));
    }

    /// Tells the cleaner what the first `count` symbols put into the samples.
    fn set_aside(&mut self, count: usize) {
        let Some(cleaner) = &mut self.front.cleaner else { return };
        let (width, lead) = (self.pattern.chips_per_symbol, self.pattern.lead_chips);
        // The closing bit is a 1, so a whole reply ends as its last symbol says.
        let last = self.symbols[count - 1];
        let middle = last.middle + width as f64 * last.chip;
        let closing = Symbol { middle, sign: -last.sign, ..last };
        let is_whole = count > self.pattern.signs.len();
        let closing_chips = if is_whole { width - lead } else { 0 };
        let chips = (0..count * width + closing_chips).map(|index| {
            let symbol = self.symbols[..count].get(index / width).unwrap_or(&closing);
            let decided = if index % 2 == 0 { symbol.sign } else { -symbol.sign };
            let level = self.pattern.chips.get(lead + index).map_or(decided, |chip| chip.re);
            let start = symbol.middle + ((index % width) as f64 - width as f64 / 2.0) * symbol.chip;
            (start, start + symbol.chip, level)
        });
        let signature = self.measured.iter().map(|gain| gain / self.filter_gain).collect();
        cleaner.set_aside(signature, self.front.decimated.len(), chips);
    }
}
