//! FM0 and Miller: from a reply's bits to the two states of a tag's antenna.

use super::{Encoding, Uplink};

/// The bit times that end every preamble and mark where the data begin.
pub(super) const SYNC_BITS: usize = 6;
/// The chips of the longest preamble: Miller-8 with TRext.
pub(super) const MAX_PREAMBLE_CHIPS: usize = 22 * 16;

/// Those bit times as the levels of their halves. FM0's break its own rule once.
const FM0_SYNC: u16 = 0b11_01_00_10_00_11;
const MILLER_SYNC: u16 = 0b11_10_00_01_10_01;

/// All that a line code remembers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct State {
    pub level: bool,
    pub last_bit: bool,
}

impl State {
    pub const AFTER_PREAMBLE: Self = Self { level: true, last_bit: true };

    /// Sends `bit`, and returns the baseband levels of its two halves.
    pub fn send(&mut self, encoding: Encoding, bit: bool) -> [bool; 2] {
        let (flip_before, flip_within) = match encoding {
            Encoding::Fm0 => (true, !bit),
            _ => (!bit && !self.last_bit, bit),
        };
        let first = self.level != flip_before;
        *self = Self { level: first != flip_within, last_bit: bit };
        [first, self.level]
    }
}

impl Uplink {
    /// The bit times of plain tone that begin a reply.
    pub fn pilot_bits(&self) -> usize {
        12 * usize::from(self.trext) + if self.encoding == Encoding::Fm0 { 0 } else { 4 }
    }

    /// The length in chips of a whole reply that carries `bits` bits.
    pub fn reply_chips(&self, bits: usize) -> usize {
        (self.pilot_bits() + SYNC_BITS + bits + 1) * self.encoding.chips_per_bit()
    }

    /// The chips that begin every reply. The first is `true`.
    pub fn preamble(&self) -> impl Iterator<Item = bool> + use<> {
        let encoding = self.encoding;
        let tone = (0..self.pilot_bits() * encoding.chips_per_bit()).map(|chip| chip % 2 == 0);
        let sync = if encoding == Encoding::Fm0 { FM0_SYNC } else { MILLER_SYNC };
        let halves = (0..2 * SYNC_BITS).rev().map(move |place| sync >> place & 1 == 1);
        tone.chain(modulate(encoding, halves))
    }

    /// The chips of a whole reply: the preamble, `bits` and the closing 1.
    pub fn chips<'a>(&self, bits: &'a [bool]) -> impl Iterator<Item = bool> + use<'a> {
        let (encoding, mut state) = (self.encoding, State::AFTER_PREAMBLE);
        let halves = bits.iter().chain(&[true]).flat_map(move |&bit| state.send(encoding, bit));
        self.preamble().chain(modulate(encoding, halves))
    }
}

/// Multiplies half-bit levels by the subcarrier. A half of an FM0 bit is one chip, and so stays.
fn modulate(encoding: Encoding, halves: impl Iterator<Item = bool>) -> impl Iterator<Item = bool> {
    let chips = encoding.chips_per_bit() / 2;
    halves.flat_map(move |level| (0..chips).map(move |chip| level == (chip % 2 == 0)))
}
