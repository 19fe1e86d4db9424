//! Takes in the rest of a clean reply at the cost of one antenna, since T2 is running.
//!
//! Filters are linear, so they may follow the combiner. Only tones and steps must be fitted to each
//! antenna, and a reply that shows neither is spared that.

use super::filtered::CLEAN_SINR;
use super::{Preamble, Receiver};
use crate::SamplesView;

/// The stream's level is compared over this many chips before and after each chip, and over at
/// least so many at its end.
const LEVEL_CHIPS: f64 = 8.0;
const LAST_CHIPS: f64 = 2.0;
/// A change of level by this many of the tag's amplitudes is a step. The reply itself makes up to
/// 1.25, and it takes 4 to turn a symbol into the other.
const STEP_AMPLITUDES: f32 = 1.5;

impl Receiver {
    /// As [`reload`](Self::reload), if it returns true. That is when the first `bits` bits are clean.
    /// One antenna has little to gain, and always takes the long way.
    pub(super) fn reload_if_clean(
        &mut self,
        samples: SamplesView,
        preamble: &Preamble,
        bits: usize,
    ) -> bool {
        let is_plain = self.front.tones().is_none() && self.front.steps().is_empty();
        if self.rows.len() == 1 || !is_plain || preamble.sinr < CLEAN_SINR {
            return false;
        }
        self.front.reload_unfiltered(samples);
        let combined = &mut self.combined[..self.front.decimated.len()];
        self.combiner.apply(self.front.decimated.all(), combined);
        let len = self.front.low_pass_combined(combined);
        self.stream.set(&combined[..len]);
        if self.has_step_after(preamble) {
            return false;
        }
        let len = self.front.high_pass_combined(&mut self.combined[..len]);
        self.stream.set(&self.combined[..len]);
        self.decode(preamble, bits).is_some_and(|decoded| decoded.sinr >= CLEAN_SINR)
    }

    fn has_step_after(&self, preamble: &Preamble) -> bool {
        let (stream, last) = (&self.stream, preamble.symbols[preamble.symbols.len() - 1]);
        let (span, latest) = (LEVEL_CHIPS * last.chip, stream.end() - LAST_CHIPS * last.chip);
        let chips = ((latest - last.middle) / last.chip) as usize;
        (0..=chips).map(|back| latest - back as f64 * last.chip).any(|time| {
            let after = stream.mean(time, stream.end().min(time + span));
            (after - stream.mean(time - span, time)).norm_sqr() > STEP_AMPLITUDES.powi(2)
        })
    }
}
