//! Where each part of a block lies.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::frame::{CRC_BITS, MAX_PAYLOAD_BYTES};
use crate::MAX_TAGS;

/// The length of the marker that opens a block.
pub(super) const MARKER_SYMBOLS: usize = 13;
/// Pilot symbols before the silent slot and after the last slot, so that filters and echoes treat
/// every slot alike.
const PILOT_PREFIX: usize = 2;
const PILOT_SUFFIX: usize = 1;
/// Symbols of carrier before and after the frame, in which a change of beam rings out.
const SETTLE: usize = 2;
const IDLE: usize = 1;

/// The shape of one block. Positions count symbols from the start of the marker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "[usize; 3]", into = "[usize; 3]")]
pub struct Layout {
    block_symbols: usize,
    slots: usize,
    slot_symbols: usize,
}

/// Why a block cannot have the shape asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LayoutError {
    /// The marker cannot announce this many slots.
    #[error("a block has 1 to {MAX_TAGS} pilot slots, not {0}")]
    Slots(usize),
    /// The marker cannot announce slots of this length.
    #[error("a pilot slot has 1 to {max} symbols, not {0}", max = Layout::MAX_SLOT_SYMBOLS)]
    SlotSymbols(usize),
    /// The block is longer than the longest frame needs.
    #[error("a block has at most {max} symbols, not {0}", max = Layout::MAX_BLOCK_SYMBOLS)]
    TooLong(usize),
    /// The pilots leave no room for a frame.
    #[error(
        "the pilots do not fit: with the marker, the silent slot and a one-byte frame \
         they need {needed} symbols, and the block has {available}"
    )]
    TooShort {
        /// The shortest block that would do.
        needed: usize,
        /// The block's length.
        available: usize,
    },
}

impl Layout {
    /// The longest pilot slot, D.
    pub const MAX_SLOT_SYMBOLS: usize = 256;
    /// The longest block, T.
    pub const MAX_BLOCK_SYMBOLS: usize = 8 * MAX_PAYLOAD_BYTES;
    /// The symbols of a block that are neither in a slot nor payload.
    pub const OVERHEAD_SYMBOLS: usize =
        MARKER_SYMBOLS + PILOT_PREFIX + PILOT_SUFFIX + SETTLE + IDLE + CRC_BITS;

    /// A block of `block_symbols` with a silent slot and `slots` tag slots of `slot_symbols` each.
    pub fn new(
        block_symbols: usize,
        slots: usize,
        slot_symbols: usize,
    ) -> Result<Self, LayoutError> {
        if !(1..=MAX_TAGS).contains(&slots) {
            return Err(LayoutError::Slots(slots));
        }
        if !(1..=Self::MAX_SLOT_SYMBOLS).contains(&slot_symbols) {
            return Err(LayoutError::SlotSymbols(slot_symbols));
        }
        if block_symbols > Self::MAX_BLOCK_SYMBOLS {
            return Err(LayoutError::TooLong(block_symbols));
        }
        let needed = Self::OVERHEAD_SYMBOLS + (slots + 1) * slot_symbols + 8;
        if needed > block_symbols {
            return Err(LayoutError::TooShort { needed, available: block_symbols });
        }
        Ok(Self { block_symbols, slots, slot_symbols })
    }

    /// The length of the block, T.
    pub fn block_symbols(self) -> usize {
        self.block_symbols
    }

    /// The number of tag slots.
    pub fn slots(self) -> usize {
        self.slots
    }

    /// The length of a slot, D.
    pub fn slot_symbols(self) -> usize {
        self.slot_symbols
    }

    /// Where the reader sends pilots. Everywhere else it sends the beam.
    pub fn pilots(self) -> Range<usize> {
        MARKER_SYMBOLS..self.slot(self.slots - 1).end + PILOT_SUFFIX
    }

    /// Which of the D pilot symbols is sent at `position`, one of [`pilots`](Self::pilots).
    pub fn pilot_index(self, position: usize) -> usize {
        (position + PILOT_PREFIX * self.slot_symbols - self.silent_slot().start) % self.slot_symbols
    }

    /// The slot in which no tag reflects.
    pub fn silent_slot(self) -> Range<usize> {
        let start = MARKER_SYMBOLS + PILOT_PREFIX;
        start..start + self.slot_symbols
    }

    /// The slot in which only the tag with this turn reflects.
    pub fn slot(self, turn: usize) -> Range<usize> {
        let start = self.silent_slot().end + turn * self.slot_symbols;
        start..start + self.slot_symbols
    }

    /// Where all tags send their frames.
    pub fn frame(self) -> Range<usize> {
        let start = self.pilots().end + SETTLE;
        start..start + 8 * self.payload_bytes() + CRC_BITS
    }

    /// The payload of one frame.
    pub fn payload_bytes(self) -> usize {
        (self.block_symbols - Self::OVERHEAD_SYMBOLS - (self.slots + 1) * self.slot_symbols) / 8
    }
}

impl TryFrom<[usize; 3]> for Layout {
    type Error = LayoutError;

    fn try_from([block_symbols, slots, slot_symbols]: [usize; 3]) -> Result<Self, LayoutError> {
        Self::new(block_symbols, slots, slot_symbols)
    }
}

impl From<Layout> for [usize; 3] {
    fn from(layout: Layout) -> Self {
        [layout.block_symbols, layout.slots, layout.slot_symbols]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_block_is_laid_out_as_documented() {
        let layout = Layout::new(200, 2, 4).unwrap();
        assert_eq!(layout.pilots(), 13..28);
        assert_eq!(
            [layout.silent_slot(), layout.slot(0), layout.slot(1)],
            [15..19, 19..23, 23..27]
        );
        assert_eq!([13, 14, 15, 27].map(|at| layout.pilot_index(at)), [2, 3, 0, 0]);
        assert_eq!((layout.frame(), layout.payload_bytes()), (30..198, 17));
    }

    #[test]
    fn pilots_that_leave_no_frame_are_refused() {
        assert_eq!(Layout::new(195, 16, 8).unwrap().payload_bytes(), 1);
        assert_eq!(
            Layout::new(194, 16, 8),
            Err(LayoutError::TooShort { needed: 195, available: 194 })
        );
    }
}
