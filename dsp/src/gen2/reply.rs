//! A tag's replies, and their bits.

use super::bits::{Cursor, value};
use super::crc::{crc16, ends_in_crc16};
use super::{Epc, ReplyBits};

/// What surrounds the data of a Read's answer: a header bit, the handle and a CRC-16.
const READ_OVERHEAD: usize = 33;

/// The form that a command gives to its answer. Nothing in a reply says which it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// 16 random bits, with no CRC.
    Rn16,
    /// PC, EPC and CRC-16.
    Epc,
    /// 16 bits and a CRC-16.
    Handle,
    /// Memory or an error code, then the handle and a CRC-16.
    Read {
        /// As in the command, where 0 leaves the length open.
        words: u8,
    },
    /// The command was not heard or not understood, so the length must tell.
    Unknown,
}

/// What a tag said.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "boxed data would allocate on the sample path")]
pub enum Reply {
    /// The answer to a Query, QueryRep or QueryAdjust.
    Rn16(u16),
    /// The answer to an ACK.
    Epc {
        /// The protocol control word, whose top five bits count the words of `epc`.
        pc: u16,
        /// The tag's identity.
        epc: Epc,
    },
    /// The answer to a Req_RN.
    Handle(u16),
    /// The answer to a Read.
    Data {
        /// Up to 255 whole words.
        data: ReplyBits,
        /// The tag's handle.
        handle: u16,
    },
    /// The answer to an access command that failed.
    Error {
        /// Why it failed.
        code: u8,
        /// The tag's handle.
        handle: u16,
    },
}

impl Format {
    /// The length in bits of the longest reply. That of an unknown one is taken to be an EPC's.
    pub fn most_bits(self) -> usize {
        match self {
            Self::Rn16 => 16,
            Self::Handle => 32,
            Self::Epc | Self::Unknown => 32 + Epc::CAPACITY,
            Self::Read { words: 0 } => ReplyBits::CAPACITY,
            Self::Read { words } => READ_OVERHEAD + 16 * usize::from(words),
        }
    }

    /// The length of a reply whose first 16 bits are `head`, if they settle it.
    ///
    /// # Panics
    /// If `head` is shorter.
    pub fn bits_after(self, head: &[bool]) -> Option<usize> {
        match self {
            Self::Epc => Some(32 + 16 * value(&head[..5]) as usize),
            Self::Read { .. } if head[0] => Some(READ_OVERHEAD + 8),
            Self::Read { words: 0 } | Self::Unknown => None,
            _ => Some(self.most_bits()),
        }
    }
}

impl Reply {
    /// The bits to send, CRC included.
    pub fn encode(&self) -> ReplyBits {
        let mut bits = ReplyBits::default();
        match self {
            Self::Rn16(word) | Self::Handle(word) => bits.push_field(*word, 16),
            Self::Epc { pc, epc } => {
                bits.push_field(*pc, 16);
                bits.append(epc);
            }
            Self::Data { data, handle } => {
                bits.push(false);
                bits.append(data);
                bits.push_field(*handle, 16);
            }
            Self::Error { code, handle } => {
                bits.push(true);
                bits.push_field(*code, 8);
                bits.push_field(*handle, 16);
            }
        }
        if !matches!(self, Self::Rn16(_)) {
            bits.push_field(crc16(&bits), 16);
        }
        bits
    }

    /// The reply that `bits` spell, or `None` if their length or CRC is wrong for `format`.
    pub fn parse(format: Format, bits: &[bool]) -> Option<Self> {
        let mut cursor = Cursor(bits);
        let reply = match format {
            Format::Rn16 => Self::Rn16(cursor.word()?),
            Format::Handle => Self::Handle(cursor.word()?),
            Format::Epc => {
                let pc = cursor.word()?;
                Self::Epc { pc, epc: cursor.bits(16 * usize::from(pc >> 11))? }
            }
            Format::Read { words } => {
                if cursor.flag()? {
                    Self::Error { code: cursor.small(8)?, handle: cursor.word()? }
                } else {
                    let present = bits.len().checked_sub(READ_OVERHEAD)? / 16;
                    let words = if words == 0 { present } else { words.into() };
                    Self::Data { data: cursor.bits(16 * words)?, handle: cursor.word()? }
                }
            }
            Format::Unknown => {
                let formats =
                    [Format::Rn16, Format::Handle, Format::Epc, Format::Read { words: 0 }];
                return formats.into_iter().find_map(|format| Self::parse(format, bits));
            }
        };
        let whole = match format {
            Format::Rn16 => cursor.0.is_empty(),
            _ => cursor.0.len() == 16 && ends_in_crc16(bits),
        };
        whole.then_some(reply)
    }
}
