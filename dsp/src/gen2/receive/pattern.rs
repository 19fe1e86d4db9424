//! A link's preamble, in the pieces that the receiver works with.

use arrayvec::ArrayVec;

use crate::Sample;
use crate::gen2::line_code::{MAX_PREAMBLE_CHIPS, SYNC_BITS};
use crate::gen2::{Encoding, Uplink};

/// The most symbols in a preamble.
pub const MAX_PREAMBLE_SYMBOLS: usize = 44;
/// The bit times of Miller's tone that the search uses.
const MILLER_ANCHOR_PILOT_BITS: usize = 4;

/// Both line codes are a square wave whose sign changes only between *symbols*: Miller's half
/// bits, and the pairs of chips that straddle FM0's bit boundaries. A symbol has no mean, so the
/// level about which a tag modulates does not matter.
///
/// The *anchor* is the end of the preamble, short enough for a drifting clock to stay in step.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub encoding: Encoding,
    /// The preamble's chips, as ±1.
    pub chips: ArrayVec<Sample, MAX_PREAMBLE_CHIPS>,
    /// The signs of its symbols; 0 where FM0 breaks its rule.
    pub signs: ArrayVec<f32, MAX_PREAMBLE_SYMBOLS>,
    pub chips_per_symbol: usize,
    /// The chips before the first symbol.
    pub lead_chips: usize,
    /// The chips before the anchor.
    pub skipped_chips: usize,
}

impl Pattern {
    pub fn new(link: &Uplink) -> Self {
        let chips_per_bit = link.encoding.chips_per_bit();
        let (chips_per_symbol, lead_chips, skipped_bits) = match link.encoding {
            Encoding::Fm0 => (2, 1, 0),
            _ => (chips_per_bit / 2, 0, link.pilot_bits() - MILLER_ANCHOR_PILOT_BITS),
        };
        let level = |chip: bool| if chip { 1.0 } else { -1.0 };
        let chips: ArrayVec<_, _> = link.preamble().map(|chip| level(chip).into()).collect();
        // FM0's last symbol reaches into the data, whose first chip is always low.
        let sign = |symbol: &[Sample]| (symbol[0].re - symbol.get(1).map_or(-1.0, |c| c.re)) / 2.0;
        Self {
            encoding: link.encoding,
            signs: chips[lead_chips..].chunks(chips_per_symbol).map(sign).collect(),
            chips,
            chips_per_symbol,
            lead_chips,
            skipped_chips: skipped_bits * chips_per_bit,
        }
    }

    pub fn anchor(&self) -> &[Sample] {
        &self.chips[self.skipped_chips..]
    }

    /// The index of the anchor's first symbol.
    pub fn anchor_symbol(&self) -> usize {
        self.skipped_chips / self.chips_per_symbol
    }

    /// The chips at the end of the preamble that are not plain tone.
    pub fn sync_chips(&self) -> usize {
        SYNC_BITS * self.encoding.chips_per_bit()
    }

    pub fn symbols_per_bit(&self) -> usize {
        self.encoding.chips_per_bit() / self.chips_per_symbol
    }

    /// The symbols from the start of a reply to the last that says anything of its `bits` bits.
    pub fn symbols_for(&self, bits: usize) -> usize {
        self.signs.len() + if self.encoding == Encoding::Fm0 { bits } else { 2 * (bits + 1) }
    }
}
