//! The receiver as a live reader uses it: with a channel filter, and with steps and tones cancelled.

use std::ops::{Range, RangeInclusive};

use super::track::Symbol;
use super::{Carrier, Preamble, Receiver};
use crate::decimator::Decimator;
use crate::{Sample, SamplesView, kernel};

/// A preamble with this SINR, 18 dB, is left as it is. That is 6 dB over what a sure RN16 needs,
/// which covers how much cleaner a preamble can look to weights that were fitted to it.
const CLEAN_SINR: f64 = 63.0;

#[doc(hidden)]
impl Receiver {
    /// Adds a channel filter for the present link, and the removal of steps in the clutter, for
    /// samples that a [`Decimator`] has thinned by `factor`.
    ///
    /// It costs 0.9 dB in white noise, and must [look ahead](Self::look_ahead_s). Of Miller's closing
    /// bit only the first half is then used.
    pub fn with_channel_filter(mut self, factor: usize) -> Self {
        let samples_per_chip = self.link.chip_s() * self.sample_rate_hz;
        let filter = self.front.add_channel_filter(&self.link, samples_per_chip).clone();
        let own = self.front.decimation;
        let earlier = |cycles| Decimator::gain(factor, cycles / (factor * own) as f64);
        self.filter_gain = filter.gain(&self.pattern.chips, earlier);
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
    /// `starts_s`. Unless it is clean, it is tried again with tones cancelled, and the better is kept.
    pub fn acquire(
        &mut self,
        samples: SamplesView,
        starts_s: RangeInclusive<f64>,
    ) -> Option<Preamble> {
        let quiet = (starts_s.start() / self.decimated_period_s()) as usize;
        let attempt = |receiver: &mut Self, quiet: usize| {
            receiver.front.look_for_tones(quiet);
            receiver.load(samples, Carrier::Cancelled);
            let is_new = quiet == 0 || receiver.front.tones().is_some();
            let found = is_new.then(|| receiver.find(starts_s.clone(), Self::FALSE_ALARMS / 2.0));
            found.flatten().inspect(|preamble| _ = receiver.estimate(preamble))
        };
        let plain = attempt(self, 0);
        let plain_sinr = plain.as_ref().map_or(0.0, |preamble| preamble.sinr);
        if plain_sinr >= CLEAN_SINR {
            return plain;
        }
        let cancelled = attempt(self, quiet).and_then(|rough| {
            self.symbols[..rough.symbols.len()].copy_from_slice(&rough.symbols);
            self.set_aside(rough.symbols.len());
            self.front.reload(samples);
            self.integrate_rows();
            self.estimate(&rough);
            self.follow_preamble(rough.fit, rough.variance)
        });
        let best = cancelled.filter(|preamble| preamble.sinr > plain_sinr).or_else(|| {
            self.front.look_for_tones(0);
            plain.inspect(|_| self.load(samples, Carrier::Cancelled))
        });
        best.inspect(|preamble| _ = self.estimate(preamble))
    }

    /// As [`reload`](Self::reload). If tones are being cancelled, the reply's first `bits` bits are
    /// then decoded and set aside, and the tones cancelled anew.
    pub fn reload_for(&mut self, samples: SamplesView, preamble: &Preamble, bits: usize) {
        self.reload(samples);
        if self.front.tones().is_some() && self.decode(preamble, bits).is_some() {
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

    /// Tells the canceller of tones what the first `count` symbols put into the samples.
    fn set_aside(&mut self, count: usize) {
        let len = self.front.decimated.len();
        let Some((_, _, tones)) = &mut self.front.channel_filter else { return };
        tones.signature = self.measured.iter().map(|gain| gain / self.filter_gain).collect();
        tones.known.clear();
        tones.known.resize(len, Sample::ZERO);
        let (width, lead) = (self.pattern.chips_per_symbol, self.pattern.lead_chips);
        for (number, &Symbol { middle, chip, sign, .. }) in self.symbols[..count].iter().enumerate()
        {
            for place in 0..width {
                let decided = if place % 2 == 0 { sign } else { -sign };
                let in_preamble = self.pattern.chips.get(lead + number * width + place);
                let start = middle + (place as f64 - width as f64 / 2.0) * chip;
                for index in start as usize..len.min((start + chip) as usize + 1) {
                    let share = (start + chip).min(index as f64 + 1.0) - start.max(index as f64);
                    tones.known[index].re +=
                        share as f32 * in_preamble.map_or(decided, |chip| chip.re);
                }
            }
        }
    }
}
