//! Block synchronisation, by the envelope of the marker as it arrives in the leakage.
//!
//! Acquisition is by FFT cross-correlation, over half a block either way. Tracking is by an
//! early-late gate, which moves the delay by at most one sample a block.

use scatterbeam_dsp::block::{Layout, marker};
use scatterbeam_dsp::timing::{self, Correlator};
use scatterbeam_dsp::{Sample, SamplesView, kernel};
use scatterbeam_hal::Time;

use super::marker_gaps;

/// The least normalised correlation of a marker that is where it was due. The three sizes here are
/// empirical, on the simulator's filters and delays.
const MIN_SCORE: f64 = 0.6;
/// The same in acquisition, where every lag of a block is a chance of a false alarm.
const MIN_SEARCH_SCORE: f64 = 0.8;
/// The dead zone of the early-late gate, without which a delay near half a sample would toggle.
const HYSTERESIS: f64 = 0.03;

pub struct MarkerTiming {
    samples_per_symbol: usize,
    block_samples: usize,
    /// From transmit to receive.
    delay: i64,
    /// The marker's envelope, less a margin at each end in which it may slide.
    pattern: Vec<Sample>,
    pattern_layout: Option<Layout>,
    envelope: Vec<Sample>,
    search: MarkerSearch,
}

/// Collects the received power over one block and one marker, which must hold a whole marker.
struct MarkerSearch {
    is_active: bool,
    start: Time,
    powers: Vec<f32>,
    correlator: Correlator,
}

impl MarkerTiming {
    pub fn new(block_samples: usize, samples_per_symbol: usize) -> Self {
        let marker_samples = marker::SYMBOLS * samples_per_symbol;
        let span = block_samples + marker_samples;
        Self {
            samples_per_symbol,
            block_samples,
            delay: 0,
            pattern: Vec::with_capacity(marker_samples),
            pattern_layout: None,
            envelope: Vec::with_capacity(span),
            search: MarkerSearch {
                is_active: false,
                start: 0,
                powers: Vec::with_capacity(span),
                correlator: Correlator::new(span),
            },
        }
    }

    pub fn delay(&self) -> i64 {
        self.delay
    }

    /// Whether `powers`, received where a marker was due, hold it. If it has slipped by a sample
    /// the delay follows; if it is missing a search begins.
    pub fn check(&mut self, layout: Layout, powers: &[f32]) -> bool {
        self.set_pattern(layout);
        set_envelope(&mut self.envelope, powers);
        let [early, prompt, late] = [0, 1, 2]
            .map(|at| timing::score(&self.envelope[at..][..self.pattern.len()], &self.pattern));
        let found = prompt >= MIN_SCORE;
        self.search.is_active = !found;
        if found && early.max(late) > prompt + HYSTERESIS {
            self.delay += if late > early { 1 } else { -1 };
        }
        found
    }

    /// Feeds the search, if one is under way. It finds any delay of up to half a block either way.
    pub fn search(&mut self, time: Time, samples: SamplesView) {
        let MarkerSearch { is_active, start, powers, correlator } = &mut self.search;
        if !*is_active || *start + powers.len() as Time != time {
            powers.clear();
            *start = time;
        }
        if !*is_active {
            return;
        }
        let (have, span) =
            (powers.len(), self.block_samples + marker::SYMBOLS * self.samples_per_symbol);
        powers.resize(span.min(have + samples.len()), 0.0);
        let added = &mut powers[have..];
        samples.window(0..added.len()).rows().for_each(|row| kernel::add_power(row, added));
        if powers.len() < span {
            return;
        }
        set_envelope(&mut self.envelope, powers);
        powers.clear();
        let peak = correlator.find(&self.envelope, &self.pattern);
        if let Some(found) = peak.filter(|found| found.score >= MIN_SEARCH_SCORE) {
            // Blocks begin at multiples of their length, and the pattern one sample into one.
            let block = self.block_samples as Time;
            self.delay =
                ((*start + found.lag as Time + block / 2 - 1) % block) as i64 - (block / 2) as i64;
            *is_active = false;
        }
    }

    fn set_pattern(&mut self, layout: Layout) {
        if self.pattern_layout == Some(layout) {
            return;
        }
        self.pattern_layout = Some(layout);
        self.pattern.clear();
        self.pattern.resize(marker::SYMBOLS * self.samples_per_symbol, Sample::ONE);
        marker_gaps(layout, self.samples_per_symbol)
            .for_each(|gap| self.pattern[gap].fill(Sample::ZERO));
        // The pilots that follow may be much louder, and ring into the last chip.
        self.pattern.truncate(self.pattern.len() - self.samples_per_symbol / 2 - 1);
        self.pattern.remove(0);
    }
}

fn set_envelope(envelope: &mut Vec<Sample>, powers: &[f32]) {
    envelope.clear();
    envelope.extend(powers.iter().map(|power| Sample::from(power.sqrt())));
}

#[cfg(test)]
mod tests;
