//! Decodes the reader's own commands in the leakage, and matches them to those that were sent.
//!
//! That gives the delay from transmit to receive, times each reply from the edge that the tags saw,
//! and shows whether a command went out whole. It also decimates the samples for all later stages.

use std::collections::VecDeque;
use std::ops::Range;

use scatterbeam_dsp::decimator::Decimator;
use scatterbeam_dsp::gen2::{Frame, PieDecoder};
use scatterbeam_dsp::{Sample, Samples, SamplesView, kernel};
use scatterbeam_hal::Time;

use crate::link::gen2::{IN_FLIGHT, LinkTiming};
use crate::messages::Exchange;

/// The most samples that [`CommandTracker::load`] takes at once.
pub const PIECE: usize = 2048;
/// The decimation is the largest that leaves a chip and a Tari this many samples. The
/// shortest low pulse, 0.265 Tari, then still holds over two.
const SAMPLES_PER_CHIP: f64 = 6.0;
const SAMPLES_PER_TARI: f64 = 10.0;
/// Commands are heard in a moving mean of at most this many Tari, which leaves the shortest pulse its
/// depth. With the decimator it takes 17 dB from a reader 200 kHz away, at a Tari of 25 us.
const SMOOTHING_TARIS: f64 = 0.2;
/// How far a command may be from where it was due while the delay is locked. Two Queries are
/// further apart on any link, so one is not taken for the next.
const TRACKING_RANGE_S: f64 = 0.1e-3;
/// The same while it is not, and so the largest delay that can be acquired, either way.
const ACQUISITION_RANGE_S: f64 = 6e-3;
/// The commands in a row that must be missed before the delay is acquired anew.
const UNLOCK_AFTER_MISSES: u32 = 4;
/// The delay is tracked by a first-order loop with a time constant of 20 commands. It leaves g / (2
/// - g) = 1/39 of one measurement's variance. Acquisition takes one measurement whole.
const DELAY_LOOP_GAIN: f64 = 0.05;
/// The decoder times a rising edge at 65 %, which is this many Tari after its middle.
const DECODER_LAG_TARIS: f64 = 0.03;

/// A command that went out whole. Its times are in decimated samples.
pub struct HeardCommand {
    pub exchange: Exchange,
    pub start: f64,
    pub edge: f64,
}

/// Decimated sample n is centred on the `decimation` samples from `n * decimation` on.
pub struct CommandTracker {
    timing: LinkTiming,
    decimation: usize,
    decimator: Decimator,
    /// The time that would follow on from the last load.
    next: Option<Time>,
    /// The latest decimated samples, from number `first` on, and how many the next load keeps.
    decimated: Samples,
    first: u64,
    history: usize,
    /// The decimated samples in the moving mean, one antenna's sums of those, and the power of all.
    smoothing: usize,
    smoothed: Vec<Sample>,
    envelope: Vec<f32>,
    decoder: PieDecoder,
    /// The first decimated sample that the decoder has not had.
    position: u64,
    expected: VecDeque<Exchange>,
    /// How many of those were overtaken by a later one.
    overtaken: usize,
    delay: f64,
    misses: u32,
}

impl CommandTracker {
    pub fn new(timing: LinkTiming, antennas: usize) -> Self {
        let longest_s = (timing.uplink.chip_s() / SAMPLES_PER_CHIP)
            .min(timing.downlink.tari_s / SAMPLES_PER_TARI);
        let decimation = ((longest_s * timing.rate_hz) as usize).max(1);
        let tari = timing.downlink.tari_s * timing.rate_hz / decimation as f64;
        let history = timing.samples(2.0 * timing.downlink.rtcal_s) as usize / decimation;
        let capacity = history + PIECE / decimation + 2;
        Self {
            timing,
            decimation,
            next: None,
            decimator: Decimator::new(antennas, decimation, PIECE),
            decimated: Samples::new(antennas, capacity),
            first: 0,
            history,
            smoothing: ((SMOOTHING_TARIS * tari) as usize).max(1),
            smoothed: vec![Sample::ZERO; capacity],
            envelope: vec![0.0; capacity],
            decoder: PieDecoder::new(timing.rate_hz / decimation as f64),
            position: 0,
            expected: VecDeque::with_capacity(IN_FLIGHT),
            overtaken: 0,
            delay: 0.0,
            misses: UNLOCK_AFTER_MISSES,
        }
    }

    pub fn decimated_rate_hz(&self) -> f64 {
        self.timing.rate_hz / self.decimation as f64
    }

    pub fn decimation(&self) -> usize {
        self.decimation
    }

    /// From transmit to receive, in samples.
    pub fn delay(&self) -> f64 {
        self.delay
    }

    /// When the decimated sample at `position` was on the air, by the transmitter's clock.
    pub fn time_of(&self, position: f64) -> Time {
        (position * self.decimation as f64 - self.delay) as Time
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// Decimated samples that were scanned since the last load, or within two RTcal before it.
    pub fn window(&self, decimated: Range<u64>) -> SamplesView<'_> {
        self.decimated
            .window((decimated.start - self.first) as usize..(decimated.end - self.first) as usize)
    }

    pub fn expect(&mut self, exchange: &Exchange) {
        if self.expected.len() == IN_FLIGHT {
            self.expected.pop_front();
        }
        self.expected.push_back(exchange.clone());
    }

    /// Takes up to [`PIECE`] samples. Returns whether they follow on from the last.
    pub fn load(&mut self, time: Time, samples: SamplesView) -> bool {
        let follows = self.next == Some(time);
        self.next = Some(time + samples.len() as Time);
        if follows {
            let stale = self.decimated.len().saturating_sub(self.history);
            self.decimated.discard(stale);
            self.first += stale as u64;
        } else {
            self.first = self.decimator.restart(time);
            self.position = self.first;
            self.decimated.set_len(0);
            self.decoder.restart(self.position, 0.0);
        }
        let old = self.decimated.len();
        self.decimator.push(samples, &mut self.decimated);
        self.detect_envelope(old..self.decimated.len());
        follows
    }

    /// Smooths before it takes the power, since afterwards a neighbour would have mixed with the carrier.
    fn detect_envelope(&mut self, fresh: Range<usize>) {
        self.envelope[fresh.clone()].fill(0.0);
        for row in self.decimated.rows() {
            self.smoothed[fresh.clone()].copy_from_slice(&row[fresh.clone()]);
            for age in 1..self.smoothing.min(fresh.end) {
                let sums = fresh.start.max(age)..fresh.end;
                let earlier = &row[sums.start - age..sums.end - age];
                kernel::add_scaled(Sample::ONE, earlier, &mut self.smoothed[sums]);
            }
            kernel::add_power(&self.smoothed[fresh.clone()], &mut self.envelope[fresh.clone()]);
        }
    }

    /// Moves on to where the next expected command is heard, or else to the end of what is loaded.
    pub fn scan(&mut self) -> Option<HeardCommand> {
        for index in (self.position - self.first) as usize..self.decimated.len() {
            self.position += 1;
            let frame = self.decoder.push(self.envelope[index].sqrt());
            let command = frame.and_then(|frame| self.match_expected(&frame));
            if command.is_some() {
                return command;
            }
        }
        None
    }

    /// The oldest command that should have been heard by now, and was not.
    pub fn missed(&mut self) -> Option<Exchange> {
        let decoding = self.timing.samples(2.0 * self.timing.downlink.rtcal_s) as f64;
        let now = (self.position * self.decimation as u64) as f64;
        let overdue = now - self.due(self.expected.front()?) > self.range() + decoding;
        if self.overtaken > 0 {
            self.overtaken -= 1;
        } else if overdue {
            self.misses = self.misses.saturating_add(1);
        } else {
            return None;
        }
        self.expected.pop_front()
    }

    fn due(&self, exchange: &Exchange) -> f64 {
        exchange.start as f64 + exchange.edge + self.delay
    }

    fn range(&self) -> f64 {
        self.timing.rate_hz
            * if self.misses < UNLOCK_AFTER_MISSES { TRACKING_RANGE_S } else { ACQUISITION_RANGE_S }
    }

    fn match_expected(&mut self, frame: &Frame) -> Option<HeardCommand> {
        let lag_s = DECODER_LAG_TARIS * self.timing.downlink.tari_s;
        // The decoder's times are those of the middles of decimated samples, delayed by the smoothing.
        let shift = 1.0 - self.smoothing as f64 / 2.0;
        let decimated = |time_s: f64| time_s * self.decimated_rate_hz() + shift;
        let (start, edge) = (decimated(frame.start_s), decimated(frame.end_s - lag_s));
        let (index, error) = (self.expected.iter().enumerate())
            .filter(|(_, exchange)| exchange.bits == frame.bits)
            .map(|(index, exchange)| {
                (index, edge * self.decimation as f64 - 0.5 - self.due(exchange))
            })
            .min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
            .filter(|(_, error)| error.abs() < self.range())?;
        self.delay += error * if self.misses < UNLOCK_AFTER_MISSES { DELAY_LOOP_GAIN } else { 1.0 };
        self.misses = 0;
        self.overtaken = index;
        Some(HeardCommand { exchange: self.expected.remove(index)?, start, edge })
    }
}

#[cfg(test)]
mod tests;
