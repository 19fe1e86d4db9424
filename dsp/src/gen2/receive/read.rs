//! The stages that need the whole reply: decoding its bits, and deciding whether to trust them.

use serde::Serialize;

use super::tones::Tones;
use super::track::{Symbol, Track};
use super::{Preamble, Receiver};
use crate::Sample;
use crate::gen2::{Encoding, Format, Reply, ReplyBits};

/// An RN16 has no CRC, so it is given out only if fewer wrong bits than this are expected.
const MAX_DOUBT: f64 = 0.005;
/// The least error in a symbol that is believed, as a share of its power.
const MIN_VARIANCE: f64 = 1e-9;
/// A reply has ended when its symbols have fallen short of half their size by this much in all.
const FADED: f32 = 2.5;

/// Bits as they were decoded, right or wrong.
#[derive(Clone, Debug)]
pub struct Decoded {
    /// The likeliest bits.
    pub bits: ReplyBits,
    /// The number of them that is expected to be wrong, by how clean the symbols were.
    pub doubt: f64,
    /// The ratio of signal to noise and interference over one bit time, after combining.
    pub sinr: f64,
    /// The tag's mean clock.
    pub blf_hz: f64,
}

/// Why a reply has no bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename = "Spoiled", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DecodeFailure {
    /// The samples or the carrier ended first.
    CutOff,
    /// Noise or another tag left a bit in doubt, and there is no CRC to settle it.
    Unclear,
    /// The CRC failed.
    Crc,
}

/// A reply that was present.
#[derive(Clone, Debug)]
pub struct Reception {
    /// What it said, if that can be trusted.
    pub reply: Result<Reply, DecodeFailure>,
    /// When it began.
    pub start_s: f64,
    /// The tag's mean clock; over the preamble alone if the reply is spoiled.
    pub blf_hz: f64,
    /// The ratio of signal to noise and interference over one bit time, after combining.
    pub sinr: f64,
}

impl Receiver {
    /// Decodes and checks the reply that was last [estimated](Self::estimate).
    pub fn read(&mut self, preamble: &Preamble, format: Format) -> Reception {
        let Preamble { start_s, blf_hz, sinr, .. } = *preamble;
        let spoiled = |why, sinr| Reception { reply: Err(why), start_s, blf_hz, sinr };
        let Some(head) = self.decode(preamble, 16) else {
            return spoiled(DecodeFailure::CutOff, sinr);
        };
        let lengths = match format.bits_after(&head.bits) {
            Some(bits) => [Some(bits), None],
            None => self.likely_lengths(preamble),
        };
        let mut outcome = spoiled(DecodeFailure::CutOff, head.sinr);
        for bits in lengths.into_iter().flatten() {
            let decoded = if bits == 16 { Some(head.clone()) } else { self.decode(preamble, bits) };
            let Some(Decoded { bits, doubt, sinr, blf_hz }) = decoded else { continue };
            outcome = match Reply::parse(format, &bits) {
                Some(Reply::Rn16(_)) if doubt >= MAX_DOUBT => spoiled(DecodeFailure::Unclear, sinr),
                Some(reply) => return Reception { reply: Ok(reply), start_s, blf_hz, sinr },
                None if format == Format::Unknown => spoiled(DecodeFailure::Unclear, sinr),
                None => spoiled(DecodeFailure::Crc, sinr),
            };
        }
        outcome
    }

    /// Tracks the tag's clock and phase over the first `count` bits of the reply that was last
    /// [estimated](Self::estimate), and decodes them. `None` if the samples end first.
    pub fn decode(&mut self, preamble: &Preamble, count: usize) -> Option<Decoded> {
        let pattern = &self.pattern;
        let is_hurried = self.front.cleaner.is_some() && pattern.encoding != Encoding::Fm0;
        let len = (count <= ReplyBits::CAPACITY).then(|| pattern.symbols_for(count))?;
        let len = len - usize::from(is_hurried);
        let symbols = self.symbols.get_mut(..len)?;
        let track = Track { stream: &self.stream, pattern, variance: preamble.variance };
        let clock = track.forwards(preamble.fit, symbols);
        let last_chip = clock.time() + (pattern.chips_per_symbol - 1) as f64 / 2.0 * clock.chip();
        if last_chip > self.stream.end() {
            return None;
        }
        let first = pattern.anchor_symbol();
        track.backwards(clock, symbols, first);
        symbols[..first].copy_from_slice(&preamble.symbols[..first]);

        let (mut known, mut unknown, mut quadrature, mut measured) = (0.0, 0.0, 0.0, 0);
        // Cancelling tones draws each symbol towards what it was taken for, which proves nothing.
        let leverage = self.front.tones().map_or(0.0, Tones::leverage);
        self.values.clear();
        for (index, symbol) in symbols.iter().enumerate().skip(first) {
            let value = track.value(symbol);
            match pattern.signs.get(index) {
                Some(0.0) => continue,
                Some(sign) => known += f64::from(value.re - sign).powi(2),
                None => {
                    let size = (value.re.abs() - leverage).max(leverage / 16.0) / (1.0 - leverage);
                    unknown += f64::from(size).powi(2) + 1.0;
                    self.values.push(size.copysign(value.re));
                }
            }
            quadrature += f64::from(value.im).powi(2);
            measured += 1;
        }
        self.decoded = len;
        let (bits, agreement) = self.trellis.decode(pattern.encoding, &self.values, count);
        unknown -= 2.0 * agreement;
        let in_phase = known + unknown;
        // The combiner was fitted to the preamble, which can therefore look cleaner than the data.
        let variance = (in_phase / f64::from(measured - 1)).max(unknown / self.values.len() as f64);
        self.doubt = self.trellis.doubt(variance.max(MIN_VARIANCE));
        Some(Decoded {
            bits,
            doubt: self.doubt,
            sinr: self.sinr(in_phase + quadrature, measured as usize - 1),
            blf_hz: self.mean_blf_hz(&self.symbols[..len]),
        })
    }

    /// The data symbols of the latest decoding, with the tag's two states at ±1.
    pub fn constellation(&self) -> impl Iterator<Item = Sample> {
        let track = Track { stream: &self.stream, pattern: &self.pattern, variance: 0.0 };
        let data = self.symbols[..self.decoded].iter().skip(self.pattern.signs.len());
        data.map(move |symbol| track.value(symbol))
    }

    /// The lengths that a reply may have, by where its modulation stops.
    fn likely_lengths(&mut self, preamble: &Preamble) -> [Option<usize>; 2] {
        let pattern = &self.pattern;
        let track = Track { stream: &self.stream, pattern, variance: preamble.variance };
        let room = (self.stream.end() / preamble.fit.chip) as usize / pattern.chips_per_symbol;
        let len = (room + room / 16).min(self.symbols.len()).max(pattern.signs.len());
        track.forwards(preamble.fit, &mut self.symbols[..len]);
        let (mut surplus, mut peak, mut end) = (0.0, 0.0, 0);
        for (index, symbol) in self.symbols[pattern.signs.len()..len].iter().enumerate() {
            surplus += track.value(symbol).re.abs() - 0.5;
            if surplus > peak {
                (peak, end) = (surplus, index);
            } else if surplus < peak - FADED {
                break;
            }
        }
        let bits = end / pattern.symbols_per_bit();
        match (bits + 4) / 8 * 8 {
            0..=16 => [Some(16), None],
            // Whole bytes, perhaps after a header bit.
            whole => [Some(whole), Some(whole + 1)],
        }
    }

    /// The BLF of the straight line that best fits the times of `symbols`.
    pub(super) fn mean_blf_hz(&self, symbols: &[Symbol]) -> f64 {
        let count = symbols.len() as f64;
        let moment = |(index, symbol): (usize, &Symbol)| {
            (index as f64 - (count - 1.0) / 2.0) * symbol.middle
        };
        let moments: f64 = symbols.iter().enumerate().map(moment).sum();
        let symbol_s = 12.0 * moments / (count * (count * count - 1.0)) * self.decimated_period_s();
        0.5 * self.pattern.chips_per_symbol as f64 / symbol_s
    }

    /// The SINR over a bit, from the energy of the errors in `symbols` symbols.
    pub(super) fn sinr(&self, error: f64, symbols: usize) -> f64 {
        self.pattern.symbols_per_bit() as f64 / (error / symbols as f64).max(MIN_VARIANCE)
    }
}
