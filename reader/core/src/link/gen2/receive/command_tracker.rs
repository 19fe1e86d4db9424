//! Hears the reader's own commands in the leakage.
//!
//! That gives the delay from transmit to receive, times each reply from the edge that the tags saw,
//! and shows whether a command went out whole.

use std::collections::VecDeque;
use std::ops::Range;

use scatterbeam_dsp::gen2::{Frame, PieDecoder};
use scatterbeam_dsp::{Samples, Window, kernel};
use scatterbeam_hal::Time;

use crate::link::gen2::{IN_FLIGHT, LinkTiming};
use crate::messages::Exchange;

/// The most samples that [`CommandTracker::load`] takes at once.
pub const PIECE: usize = 2048;
/// A cell is as long as leaves a chip, and a Tari, this many.
const SAMPLES_PER_CHIP: f64 = 6.0;
const SAMPLES_PER_TARI: f64 = 10.0;
/// A radio's DC offset and mirror image lie at multiples of a quarter of the sample rate from the
/// carrier, so the mean of a multiple of this many samples holds neither.
const SPUR_PERIOD: usize = 4;
/// How far a command may be from where it was due: while the delay is known, and while it is not.
const LOCKED_SLACK_S: f64 = 0.1e-3;
const SEARCH_SLACK_S: f64 = 6e-3;
/// This many commands in a row must be missed before the delay is doubted.
const UNLOCK_AFTER_MISSES: u32 = 4;
const DELAY_GAIN: f64 = 0.05;
/// The decoder times a rising edge at 65 %, which is this many Tari after its middle.
const DECODER_LAG_TARIS: f64 = 0.03;

/// A command that went out whole. Its times are in cells.
pub struct HeardCommand {
    pub exchange: Exchange,
    pub start: f64,
    pub edge: f64,
}

/// Cell n is the mean of the samples from `n * decimation` on.
pub struct CommandTracker {
    timing: LinkTiming,
    decimation: usize,
    /// The time that would follow on from the last load, and its samples that fill no cell yet.
    next: Option<Time>,
    waiting: Samples,
    /// The latest cells, from number `first` on, and how many of them are kept for the next load.
    decimated: Samples,
    first: u64,
    history: usize,
    envelope: Vec<f32>,
    decoder: PieDecoder,
    /// The first cell that the decoder has not had.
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
        let longest = ((longest_s * timing.rate_hz) as usize).max(1);
        let decimation =
            if longest < SPUR_PERIOD { longest } else { longest - longest % SPUR_PERIOD };
        let history = timing.samples(2.0 * timing.downlink.rtcal_s) as usize / decimation;
        let capacity = history + PIECE / decimation + 2;
        Self {
            timing,
            decimation,
            next: None,
            waiting: Samples::new(antennas, PIECE + decimation),
            decimated: Samples::new(antennas, capacity),
            first: 0,
            history,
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

    /// After how many cells the radio's spurs repeat; 1 if the cells hold none.
    pub fn spur_period(&self) -> usize {
        (1..SPUR_PERIOD)
            .find(|decimated| (decimated * self.decimation).is_multiple_of(SPUR_PERIOD))
            .unwrap_or(SPUR_PERIOD)
    }

    /// From transmit to receive, in samples.
    pub fn delay(&self) -> f64 {
        self.delay
    }

    /// When what was received at `cell` was on the air, by the transmitter's clock.
    pub fn time_of(&self, cell: f64) -> Time {
        (cell * self.decimation as f64 - self.delay) as Time
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// Cells that were scanned since the last load, or within two RTcal before it.
    pub fn window(&self, decimated: Range<u64>) -> Window<'_> {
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
    pub fn load(&mut self, time: Time, samples: Window) -> bool {
        let follows = self.next.replace(time + samples.len() as Time) == Some(time);
        if follows {
            let stale = self.decimated.len().saturating_sub(self.history);
            self.decimated.discard(stale);
            self.first += stale as u64;
        } else {
            (self.first, self.position) =
                (time / self.decimation as Time, time / self.decimation as Time);
            self.decimated.set_len(0);
            self.waiting.set_len((time % self.decimation as Time) as usize);
            self.waiting.fill(Default::default());
            self.decoder.restart(self.position, 0.0);
        }
        self.waiting.extend(samples);
        let (old, count) = (self.decimated.len(), self.waiting.len() / self.decimation);
        self.decimated.set_len(old + count);
        self.envelope[old..old + count].fill(0.0);
        for (decimated, row) in self.decimated.rows_mut().zip(self.waiting.rows()) {
            kernel::integrate(
                &row[..count * self.decimation],
                self.decimation,
                &mut decimated[old..],
            );
            kernel::add_power(&decimated[old..], &mut self.envelope[old..old + count]);
        }
        self.waiting.discard(count * self.decimation);
        follows
    }

    /// Moves on to where the next expected command is heard, or else to the end of what is loaded.
    pub fn scan(&mut self) -> Option<HeardCommand> {
        for index in (self.position - self.first) as usize..self.decimated.len() {
            self.position += 1;
            let heard = self.decoder.push(self.envelope[index].sqrt());
            if let Some(seen) = heard.and_then(|frame| self.recognise(&frame)) {
                return Some(seen);
            }
        }
        None
    }

    /// The oldest command that should have been heard by now, and was not.
    pub fn missed(&mut self) -> Option<Exchange> {
        let decoding = self.timing.samples(2.0 * self.timing.downlink.rtcal_s) as f64;
        let now = (self.position * self.decimation as u64) as f64;
        let overdue = now - self.due(self.expected.front()?) > self.slack() + decoding;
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

    fn slack(&self) -> f64 {
        self.timing.rate_hz
            * if self.misses < UNLOCK_AFTER_MISSES { LOCKED_SLACK_S } else { SEARCH_SLACK_S }
    }

    fn recognise(&mut self, frame: &Frame) -> Option<HeardCommand> {
        let lag_s = DECODER_LAG_TARIS * self.timing.downlink.tari_s;
        // The decoder's times are those of the middles of cells.
        let decimated = |time_s: f64| time_s * self.decimated_rate_hz() + 0.5;
        let (start, edge) = (decimated(frame.start_s), decimated(frame.end_s - lag_s));
        let (index, error) = (self.expected.iter().enumerate())
            .filter(|(_, exchange)| exchange.bits == frame.bits)
            .map(|(index, exchange)| {
                (index, edge * self.decimation as f64 - 0.5 - self.due(exchange))
            })
            .min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
            .filter(|(_, error)| error.abs() < self.slack())?;
        self.delay += error * if self.misses < UNLOCK_AFTER_MISSES { DELAY_GAIN } else { 1.0 };
        (self.misses, self.overtaken) = (0, index);
        Some(HeardCommand { exchange: self.expected.remove(index)?, start, edge })
    }
}
