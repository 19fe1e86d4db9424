//! The small coded fields of commands.

use serde::{Deserialize, Serialize};

use super::CommandBits;
use super::bits::Cursor;

/// A field of a fixed width in which each value has a code.
pub(super) trait Field: Sized {
    fn write(self, bits: &mut CommandBits);
    /// `None` for a code that the standard reserves.
    fn read(cursor: &mut Cursor) -> Option<Self>;
}

/// Defines a [`Field`] from its width and its rows: variant, code, name in files.
macro_rules! field {
    ($(#[$about:meta])* $name:ident, $width:literal,
     $($(#[$meaning:meta])* $variant:ident = $code:literal $text:literal,)+) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum $name {
            $($(#[$meaning])* #[serde(rename = $text)] $variant = $code,)+
        }

        impl Field for $name {
            fn write(self, bits: &mut CommandBits) {
                bits.push_field(self as u8, $width);
            }

            fn read(cursor: &mut Cursor) -> Option<Self> {
                match cursor.small($width)? {
                    $($code => Some(Self::$variant),)+
                    _ => None,
                }
            }
        }
    };
}

field! {
    /// DR: the BLF is this ratio over TRcal.
    DivideRatio, 1,
    /// 8.
    Eight = 0 "8",
    /// 64/3.
    SixtyFourThirds = 1 "64/3",
}

field! {
    /// M: the line code of replies.
    Encoding, 2,
    /// One cycle a bit, with no subcarrier.
    Fm0 = 0 "fm0",
    /// Two subcarrier cycles a bit.
    Miller2 = 1 "miller2",
    /// Four subcarrier cycles a bit.
    Miller4 = 2 "miller4",
    /// Eight subcarrier cycles a bit.
    Miller8 = 3 "miller8",
}

field! {
    /// Which tags a Query addresses, by their SL flag.
    Sel, 2,
    /// Every tag.
    All = 0 "all",
    /// Every tag, by the second code that says so.
    AlsoAll = 1 "also-all",
    /// Tags whose SL is off.
    NotSl = 2 "not-sl",
    /// Tags whose SL is on.
    Sl = 3 "sl",
}

field! {
    /// One of a tag's four inventoried flags, which differ in how long they last.
    Session, 2,
    /// Lost with power.
    S0 = 0 "s0",
    /// Lasts 0.5 to 5 s, powered or not.
    S1 = 1 "s1",
    /// Lasts while powered, and over 2 s without.
    S2 = 2 "s2",
    /// As S2.
    S3 = 3 "s3",
}

field! {
    /// The value of an inventoried flag.
    Flag, 1,
    /// As at power-up.
    A = 0 "a",
    /// As after being read.
    B = 1 "b",
}

field! {
    /// What a QueryAdjust does to Q.
    Step, 3,
    /// Adds one.
    Up = 0b110 "up",
    /// Leaves it.
    Same = 0b000 "same",
    /// Takes one away.
    Down = 0b011 "down",
}

field! {
    /// The flag that a Select changes.
    SelectTarget, 3,
    /// The inventoried flag of session 0.
    S0 = 0 "s0",
    /// That of session 1.
    S1 = 1 "s1",
    /// That of session 2.
    S2 = 2 "s2",
    /// That of session 3.
    S3 = 3 "s3",
    /// The selected flag.
    Sl = 4 "sl",
}

field! {
    /// A part of a tag's memory.
    Bank, 2,
    /// The kill and access passwords.
    Reserved = 0 "reserved",
    /// The stored CRC at bit 0, the PC at 0x10 and the EPC from 0x20.
    Epc = 1 "epc",
    /// The chip's maker, model and serial number.
    Tid = 2 "tid",
    /// Free for the user.
    User = 3 "user",
}

impl DivideRatio {
    /// The ratio as a number.
    pub fn value(self) -> f64 {
        match self {
            Self::Eight => 8.0,
            Self::SixtyFourThirds => 64.0 / 3.0,
        }
    }
}

impl Encoding {
    /// The chips that one bit takes: 2, 4, 8 or 16.
    pub fn chips_per_bit(self) -> usize {
        2 << self as usize
    }
}
