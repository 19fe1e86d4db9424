//! Block synchronisation, by the envelope of the marker as it arrives in the leakage.
//!
//! Acquisition is by FFT cross-correlation, over half a block either way. Tracking is by an
//! early-late gate, which moves the delay by at most one sample a block. The envelope is taken after
//! a chip's matched filter, which keeps out a reader in another channel.

use scatterbeam_dsp::block::{Layout, marker};
use scatterbeam_dsp::timing::{self, Correlator};
use scatterbeam_dsp::{Sample, Samples, SamplesView, kernel};
use scatterbeam_hal::Time;

use super::marker_gaps;

/// The least normalised correlation of a marker that is where it was due. The three sizes here are
/// empirical, on the simulator's filters and delays.
const MIN_SCORE: f64 = 0.6;
/// The same in acquisition, where every lag of a block is a chance of a false alarm.
const MIN_SEARCH_SCORE: f64 = 0.8;
/// The dead zone of the early-late gate, without which a delay near half a sample would toggle.
const HYSTERESIS: f64 = 0.02;

pub struct MarkerTiming {
    samples_per_symbol: usize,
    block_samples: usize,
    /// From transmit to receive.
    delay: i64,
    /// The marker's envelope, less a margin at each end in which it may slide.
    pattern: Vec<Sample>,
    pattern_layout: Option<Layout>,
    envelope: Envelope,
    search: MarkerSearch,
}

/// Collects the samples of one block and one marker, which must hold a whole marker.
struct MarkerSearch {
    is_active: bool,
    start: Time,
    samples: Samples,
    correlator: Correlator,
}

impl MarkerTiming {
    pub fn new(rx_antennas: usize, block_samples: usize, samples_per_symbol: usize) -> Self {
        let marker_samples = marker::SYMBOLS * samples_per_symbol;
        let span = block_samples + marker_samples;
        Self {
            samples_per_symbol,
            block_samples,
            delay: 0,
            pattern: Vec::with_capacity(marker_samples),
            pattern_layout: None,
            envelope: Envelope::new(samples_per_symbol / 2, span),
            search: MarkerSearch {
                is_active: false,
                start: 0,
                samples: Samples::new(rx_antennas, span),
                correlator: Correlator::new(span),
            },
        }
    }

    pub fn delay(&self) -> i64 {
        self.delay
    }

    /// Whether `samples`, received where a marker was due, hold it. If it has slipped by a sample
    /// the delay follows; if it is missing a search begins.
    pub fn check(&mut self, layout: Layout, samples: SamplesView) -> bool {
        self.set_pattern(layout);
        let envelope = self.envelope.of(samples);
        let [early, prompt, late] =
            [0, 1, 2].map(|at| timing::score(&envelope[at..][..self.pattern.len()], &self.pattern));
        let found = prompt >= MIN_SCORE;
        self.search.is_active = !found;
        if found && early.max(late) > prompt + HYSTERESIS {
            self.delay += if late > early { 1 } else { -1 };
        }
        found
    }

    /// Feeds the search, if one is under way. It finds any delay of up to half a block either way.
    pub fn search(&mut self, time: Time, samples: SamplesView) {
        let MarkerSearch { is_active, start, samples: kept, correlator } = &mut self.search;
        if !*is_active || *start + kept.len() as Time != time {
            kept.set_len(0);
            *start = time;
        }
        if !*is_active {
            return;
        }
        kept.extend(samples.window(0..samples.len().min(kept.capacity() - kept.len())));
        if kept.len() < kept.capacity() {
            return;
        }
        let peak = correlator.find(self.envelope.of(kept.all()), &self.pattern);
        kept.set_len(0);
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
        let filtered = self.envelope.of(SamplesView::single(&self.pattern));
        self.pattern.clear();
        self.pattern.extend(&filtered[1..]);
    }
}

/// The amplitude of all antennas together, after a moving sum over one chip.
struct Envelope {
    chip_samples: usize,
    sums: Vec<Sample>,
    powers: Vec<f32>,
}

impl Envelope {
    fn new(chip_samples: usize, max_len: usize) -> Self {
        Self { chip_samples, sums: vec![Sample::ZERO; max_len], powers: vec![0.0; max_len] }
    }

    /// One value for each chip's length that lies within `samples`.
    fn of(&mut self, samples: SamplesView) -> &[Sample] {
        let len = samples.len() + 1 - self.chip_samples;
        let (sums, powers) = (&mut self.sums[..len], &mut self.powers[..len]);
        powers.fill(0.0);
        for row in samples.rows() {
            sums.copy_from_slice(&row[..len]);
            for shifted in row.windows(len).skip(1) {
                kernel::add_scaled(Sample::ONE, shifted, sums);
            }
            kernel::add_power(sums, powers);
        }
        sums.iter_mut().zip(powers).for_each(|(value, power)| *value = power.sqrt().into());
        sums
    }
}

#[cfg(test)]
mod tests;
