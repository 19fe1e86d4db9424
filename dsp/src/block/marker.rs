//! The on-off keyed marker that opens a block, and the envelope detector that hears it.
//!
//! Its chips are half a symbol long. Everything else that the reader sends holds still for whole
//! symbols, so however the pilots fade they cannot imitate it.

use super::layout::{Layout, MARKER_SYMBOLS};

/// Holds off-on-off both on and off the symbol grid, so that not even the dips which a filter puts
/// between pilot symbols can match it.
const SYNC: [bool; 10] = [true, false, true, false, true, true, false, true, false, true];
const FIELD_BITS: usize = 16;
const CHIPS: usize = SYNC.len() + FIELD_BITS;
/// Every "on" chip of the sync word must have this many times the power of every "off" chip.
const CONTRAST: f32 = 4.0;

/// The length of the marker.
pub const SYMBOLS: usize = MARKER_SYMBOLS;
const _: () = assert!(CHIPS == 2 * SYMBOLS, "the chips must fill the layout's marker");

/// Whether the carrier is on in each chip of the marker that announces `layout`.
pub fn chips(layout: Layout) -> [bool; CHIPS] {
    let fields = ((layout.slots() - 1) << 8 | (layout.slot_symbols() - 1)) as u16;
    // Inverted, so that the usual small numbers leave the carrier mostly on.
    let word = !(fields << 4 | crc4(fields));
    std::array::from_fn(|chip| {
        SYNC.get(chip).copied().unwrap_or_else(|| word >> (CHIPS - 1 - chip) & 1 == 1)
    })
}

/// The sample at which a chip begins.
pub fn chip_start(chip: usize, samples_per_symbol: usize) -> usize {
    chip * samples_per_symbol / 2
}

/// The CRC of twelve bits by x⁴ + x + 1, preset to ones.
fn crc4(fields: u16) -> u16 {
    (0..12).rev().fold(0xF, |crc, bit| {
        let feedback = (crc >> 3 ^ fields >> bit) & 1;
        (crc << 1 & 0xF) ^ (feedback * 0b0011)
    })
}

/// A marker that was heard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Heard {
    /// The block that it opens.
    pub layout: Layout,
    /// How many samples before the latest one the block began.
    pub age: usize,
    /// How much sooner still, in samples, if the edges are timed at half their height as a
    /// comparator would. Zero for sharp edges, and for symbols of under eight samples.
    pub earlier: f32,
}

/// Listens for markers in the power that reaches a tag, whatever its level.
#[derive(Clone, Debug)]
pub struct Listener {
    block_symbols: usize,
    samples_per_symbol: usize,
    /// The latest powers, in a ring whose length is a power of two.
    history: Vec<f32>,
    now: usize,
    /// Once a sync word is heard: when it began, and the power that parts on from off.
    synced: Option<(usize, f32)>,
}

impl Listener {
    /// A listener for blocks of this length. There must be at least two samples in a symbol.
    pub fn new(block_symbols: usize, samples_per_symbol: usize) -> Self {
        let history = vec![0.0; (SYMBOLS * samples_per_symbol).next_power_of_two()];
        Self { block_symbols, samples_per_symbol, now: history.len(), history, synced: None }
    }

    /// Forgets all that was heard.
    pub fn reset(&mut self) {
        self.history.fill(0.0);
        self.synced = None;
    }

    /// Takes the next sample's power. Reports a marker at its last sample.
    #[inline]
    pub fn push(&mut self, power: f32) -> Option<Heard> {
        self.now += 1;
        let index = self.now & (self.history.len() - 1);
        self.history[index] = power;
        let Some((start, threshold)) = self.synced else {
            self.synced = self.find_sync();
            return None;
        };
        let age = self.now - start;
        if age + 1 < SYMBOLS * self.samples_per_symbol {
            return None;
        }
        self.synced = None;
        self.read_fields(start, threshold).map(|layout| Heard {
            layout,
            age,
            earlier: self.edge_lead(start, threshold),
        })
    }

    #[inline]
    fn power_at(&self, time: usize) -> f32 {
        self.history[time & (self.history.len() - 1)]
    }

    /// Tests whether the latest sample is the first of the sync word's last chip.
    #[inline]
    fn find_sync(&self) -> Option<(usize, f32)> {
        let offset = |chip| chip_start(chip, self.samples_per_symbol);
        let start = self.now - offset(SYNC.len() - 1);
        let (mut weakest_on, mut strongest_off) = (f32::MAX, 0.0);
        for (chip, &on) in SYNC.iter().enumerate().rev() {
            let power = self.power_at(start + offset(chip));
            if on {
                weakest_on = weakest_on.min(power);
            } else {
                strongest_off = power.max(strongest_off);
            }
            if weakest_on <= CONTRAST * strongest_off {
                return None;
            }
        }
        // Chip 5 follows another "on" chip, so it has the full level even when edges are slow.
        Some((start, self.power_at(start + offset(5)) / CONTRAST))
    }

    /// Times the rise into chip 4 by the area under it.
    fn edge_lead(&self, start: usize, threshold: f32) -> f32 {
        let reach = if self.samples_per_symbol >= 8 { 2 } else { 0 };
        let edge = start + chip_start(4, self.samples_per_symbol);
        let heights = (edge - reach..edge + reach)
            .map(|time| (self.power_at(time) / (CONTRAST * threshold)).sqrt());
        heights.sum::<f32>() - reach as f32
    }

    fn read_fields(&self, start: usize, threshold: f32) -> Option<Layout> {
        let offset = |chip| chip_start(chip, self.samples_per_symbol);
        let word = (SYNC.len()..CHIPS).fold(0u16, |word, chip| {
            let middle = start + (offset(chip) + offset(chip + 1) - 1) / 2;
            word << 1 | u16::from(self.power_at(middle) <= threshold)
        });
        let fields = word >> 4;
        let (slots, slot_symbols) = (usize::from(fields >> 8) + 1, usize::from(fields & 0xFF) + 1);
        Layout::new(self.block_symbols, slots, slot_symbols)
            .ok()
            .filter(|_| crc4(fields) == word & 0xF)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::{Complex, random};

    #[test]
    fn the_check_bits_match_the_crc_crate() {
        const GENERIC: crc::Algorithm<u8> =
            crc::Algorithm { init: 0, xorout: 0, ..crc::CRC_4_INTERLAKEN };
        for fields in 0..1 << 12 {
            // A preset of ones is the same as inverting the first four bits.
            let expected =
                crc::Crc::<u8>::new(&GENERIC).checksum(&u16::to_be_bytes(fields ^ 0xF00));
            assert_eq!(crc4(fields), expected.into());
        }
    }

    #[test]
    fn a_marker_is_heard_to_the_sample_at_any_level() {
        for (samples_per_symbol, level) in [(2, 1.0), (3, 1e-9), (8, 1e-3), (25, 1e3)] {
            for (slots, slot_symbols) in [(1, 1), (2, 4), (16, 32), (6, 171), (3, 256)] {
                let layout = Layout::new(2000, slots, slot_symbols).unwrap();
                let mut envelope = vec![1.0; 77];
                for (chip, on) in chips(layout).into_iter().enumerate() {
                    let end = 77 + chip_start(chip + 1, samples_per_symbol);
                    envelope.resize(end, if on { level } else { 0.0 });
                }
                envelope.resize(1000, 1.0);
                let mut listener = Listener::new(2000, samples_per_symbol);
                let heard = envelope.iter().enumerate().filter_map(|(time, &power)| {
                    listener
                        .push(power)
                        .map(|heard| (time - heard.age, heard.earlier, heard.layout))
                });
                assert_eq!(heard.collect::<Vec<_>>(), [(77, 0.0, layout)]);
            }
        }
    }

    #[test]
    fn fading_pilots_never_pass_for_a_sync_word_even_through_a_filter() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(6);
        for smoothing in [1.0, 0.5, 0.3] {
            let mut listener = Listener::new(200, 8);
            let mut filtered = Complex::ZERO;
            for index in 0..200_000 {
                // Reversals of phase, which dip between symbols, take turns with deep fades.
                let reversal = Complex::from(if index % 2 == 0 { 1.0 } else { -1.0 });
                let symbol = if index % 40 < 10 {
                    reversal
                } else {
                    random::gaussian(&mut rng, 1.0).powi(3)
                };
                for _ in 0..8 {
                    filtered += (symbol - filtered) * smoothing;
                    listener.push(filtered.norm_sqr() as f32);
                    assert_eq!(listener.synced, None, "symbol {index}, smoothing {smoothing}");
                }
            }
        }
    }
}
