//! Follows a tag's clock and phase through one combined stream.
//!
//! A pass forwards decides each symbol as it comes. A pass backwards then measures the clock again,
//! and the mean of the two has neither's lag and half their noise.

use super::clock::Clock;
use super::integral::Integral;
use super::pattern::Pattern;
use super::search::Fit;
use crate::Sample;

/// An edge is timed by the signal within this many chips of it.
const GATE_CHIPS: f64 = 0.25;
/// The least noise in a chip that the clock reckons with, for edges that are not square.
const MIN_VARIANCE: f64 = 0.01;
/// The share of each symbol's phase error that is corrected.
const PHASE_GAIN: f32 = 0.06;

/// When a symbol came and what it was.
#[derive(Clone, Copy, Debug, Default)]
pub struct Symbol {
    /// The time of its middle, in decimated samples.
    pub middle: f64,
    /// The length of its chips, in decimated samples.
    pub chip: f64,
    /// The unit phasor that brings it onto the real axis.
    pub turn: Sample,
    /// What it was taken for; 0 where FM0 breaks its rule.
    pub sign: f32,
}

/// A stream in which the tag's states are ±1, and what is needed to follow it.
pub struct Track<'a> {
    pub stream: &'a Integral,
    pub pattern: &'a Pattern,
    /// The variance of a chip's real part.
    pub variance: f64,
}

impl Track<'_> {
    /// Fills `symbols`, which count from the start of the reply, from the anchor on. Returns the
    /// clock at the last of them.
    pub fn forwards(&self, fit: Fit, symbols: &mut [Symbol]) -> Clock {
        let pattern = self.pattern;
        let width = pattern.chips_per_symbol as f64;
        let before = fit.start + (pattern.lead_chips as f64 - width / 2.0) * fit.chip;
        let chips_per_bit = pattern.encoding.chips_per_bit();
        let mut clock = Clock::new(before, fit.chip, pattern.anchor().len(), chips_per_bit);
        let (mut turn, mut previous) = (Sample::ONE, 0.0);
        for (index, symbol) in symbols.iter_mut().enumerate().skip(pattern.anchor_symbol()) {
            clock.advance(width);
            *symbol = self.measure(&mut clock, &mut turn, pattern.signs.get(index), previous);
            previous = symbol.sign;
        }
        clock
    }

    /// Goes back from the last of `symbols` to number `first`. Those before the anchor are filled,
    /// and the others improved.
    pub fn backwards(&self, mut clock: Clock, symbols: &mut [Symbol], first: usize) {
        let mut turn = symbols[symbols.len() - 1].turn;
        for index in (first..symbols.len() - 1).rev() {
            let sign = |at: usize| self.pattern.signs.get(at).copied().unwrap_or(symbols[at].sign);
            let previous = index.checked_sub(1).map_or(0.0, sign);
            clock.advance(-(self.pattern.chips_per_symbol as f64));
            let mut again = self.measure(&mut clock, &mut turn, Some(&sign(index)), previous);
            if index >= self.pattern.anchor_symbol() {
                let earlier = symbols[index];
                again.middle = again.middle.midpoint(earlier.middle);
                again.chip = again.chip.midpoint(earlier.chip);
                again.turn = unit(again.turn + earlier.turn);
            }
            symbols[index] = again;
        }
    }

    /// What the stream holds for a symbol: about ±1.
    pub fn value(&self, symbol: &Symbol) -> Sample {
        let chips = self.pattern.chips_per_symbol;
        let start = symbol.middle - symbol.chip * chips as f64 / 2.0;
        self.stream.square_wave(start, symbol.chip, chips) * symbol.turn
    }

    /// Corrects the clock and the phase by the symbol at the clock's time.
    fn measure(
        &self,
        clock: &mut Clock,
        turn: &mut Sample,
        known: Option<&f32>,
        previous: f32,
    ) -> Symbol {
        let (middle, chip, chips) = (clock.time(), clock.chip(), self.pattern.chips_per_symbol);
        let value = self.value(&Symbol { middle, chip, turn: *turn, sign: 0.0 });
        let sign = known.copied().unwrap_or(1f32.copysign(value.re));
        if sign != 0.0 {
            // There is an edge between two symbols only if they have the same sign.
            let edges = usize::from(sign != previous)..chips;
            let (start, count) = (middle - chip * chips as f64 / 2.0, edges.len() as f64);
            let mut excess = Sample::ZERO;
            for edge in edges {
                let (time, gate) = (start + edge as f64 * chip, GATE_CHIPS * chip);
                let level = self.stream.mean(time - gate, time + gate);
                excess += if edge % 2 == 1 { level } else { -level };
            }
            let late = f64::from((excess * *turn).re * sign) / count * GATE_CHIPS;
            let variance = (self.variance + MIN_VARIANCE) * GATE_CHIPS / 2.0 / count;
            clock.correct(late.clamp(-0.5, 0.5), variance);
            let error = (value.im * sign).clamp(-1.0, 1.0);
            *turn = unit(*turn * Sample::new(1.0, -PHASE_GAIN * error));
        }
        Symbol { middle: clock.time(), chip: clock.chip(), turn: *turn, sign }
    }
}

fn unit(value: Sample) -> Sample {
    value / value.norm_sqr().sqrt().max(f32::MIN_POSITIVE)
}
