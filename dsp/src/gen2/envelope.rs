//! The amplitude of the carrier during a command.

use std::f64::consts::PI;

use arrayvec::ArrayVec;

use super::{CommandBits, Downlink};

/// The modulation depth, of the standard's 80 to 100 %. An amplifier in compression lifts the gaps
/// against the carrier, and leaves 90 % when it is driven 6 dB over its saturation.
const DEPTH: f64 = 0.95;
/// The whole length of an edge, in Tari. Its middle 80 % then takes 0.2 Tari, of the 0.33 allowed.
const EDGE_TARIS: f64 = 0.33;
/// The most of a pulse that an edge takes, so that the shortest pulse still reaches its depth.
const EDGE_PULSES: f64 = 0.85;
/// Compression also moves the middle of each edge into its gap. At 6 dB over saturation, a gap
/// shrinks by a third of an edge. The delimiter has the least room for that, 1.25 us between its
/// limits, which sets the longest edge,
const MAX_EDGE_S: f64 = 3.2e-6;
/// unless that is under this many samples, and would be placed too coarsely.
const MIN_EDGE_SAMPLES: f64 = 4.0;
/// For the same reason the delimiter is sent this much too long, of the 0.625 us allowed.
const DELIMITER_EXCESS_S: f64 = 0.52e-6;

/// One command's pulses, with raised-cosine edges. Times are in samples from the first one that
/// leaves the full carrier.
#[derive(Clone, Debug)]
pub struct Envelope {
    /// Where each gap falls and rises through half its depth.
    gaps: ArrayVec<(f64, f64), { CommandBits::CAPACITY + 4 }>,
    edge: f64,
    downlink: Downlink,
    sample_rate_hz: f64,
}

impl Envelope {
    /// An unbroken carrier.
    pub fn new(downlink: Downlink, sample_rate_hz: f64) -> Self {
        let edge_s = (EDGE_TARIS * downlink.tari_s).min(EDGE_PULSES * downlink.pulse_s);
        let edge_s = edge_s.min(MAX_EDGE_S.max(MIN_EDGE_SAMPLES / sample_rate_hz));
        Self { gaps: ArrayVec::new(), edge: edge_s * sample_rate_hz, downlink, sample_rate_hz }
    }

    /// Makes it that of a command. Only a Query has a `trcal_s`.
    pub fn set(&mut self, bits: &CommandBits, trcal_s: Option<f64>) {
        let mut rise = self.edge / 2.0;
        self.gaps.clear();
        for pulse in self.downlink.pulses(bits, trcal_s) {
            let fall = rise + pulse.high_s * self.sample_rate_hz;
            let excess_s = if self.gaps.is_empty() { DELIMITER_EXCESS_S } else { 0.0 };
            rise = fall + (pulse.low_s + excess_s) * self.sample_rate_hz;
            self.gaps.push((fall, rise));
        }
    }

    /// The middle of the last rising edge, from which T1 runs.
    pub fn last_edge(&self) -> f64 {
        self.gaps.last().map_or(0.0, |&(_, rise)| rise)
    }

    /// The samples that an edge takes.
    pub fn edge_samples(&self) -> f64 {
        self.edge
    }

    /// Sets `amplitudes` to the envelope from sample `first` on. It is 1 before and after.
    pub fn fill(&self, first: i64, amplitudes: &mut [f32]) {
        amplitudes.fill(1.0);
        let (first, len, reach) = (first as f64, amplitudes.len(), self.edge / 2.0);
        let ahead = &self.gaps[self.gaps.partition_point(|&(_, rise)| rise + reach < first)..];
        for &(fall, rise) in ahead.iter().take_while(|(fall, _)| fall - reach < first + len as f64)
        {
            let span =
                (fall - reach - first).ceil() as usize..(rise + reach - first).ceil() as usize;
            for (index, amplitude) in
                amplitudes.iter_mut().enumerate().take(span.end).skip(span.start)
            {
                let time = first + index as f64;
                let inside = ((time - fall).min(rise - time) / self.edge).min(0.5);
                *amplitude = (1.0 - DEPTH * (0.5 + 0.5 * (PI * inside).sin())) as f32;
            }
        }
    }
}
