//! A reader's commands, and their bits.

use serde::{Serialize, Serializer};

use super::bits::Cursor;
use super::crc::{crc5, crc16, ends_in_crc16};
use super::fields::Field;
use super::{
    Bank, CommandBits, DivideRatio, Encoding, Flag, Format, Mask, Sel, SelectTarget, Session, Step,
};

/// A command of the inventory, or one that reads memory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "name")]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "a boxed mask would allocate on the sample path")]
pub enum Command {
    /// Sets a flag in the tags whose memory matches a mask.
    Select(Select),
    /// Starts a round.
    Query(Query),
    /// Moves to the next slot.
    QueryRep {
        /// The session of the round.
        session: Session,
    },
    /// Changes Q, and has the tags draw new slots.
    QueryAdjust {
        /// The session of the round.
        session: Session,
        /// The change to Q.
        step: Step,
    },
    /// Asks for the EPC of the tag that has just replied.
    #[serde(rename = "ACK")]
    Ack {
        /// That tag's reply.
        #[serde(serialize_with = "hexadecimal")]
        rn16: u16,
    },
    /// Sends acknowledged tags back to arbitration.
    #[serde(rename = "NAK")]
    Nak,
    /// Asks an acknowledged tag for a handle, or an open one for a new random number.
    #[serde(rename = "Req_RN")]
    ReqRn {
        /// The tag's RN16, or its handle.
        #[serde(serialize_with = "hexadecimal")]
        rn16: u16,
    },
    /// Reads memory.
    Read(Read),
}

/// The fields of a Query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Query {
    /// With TRcal, it sets the BLF.
    pub divide_ratio: DivideRatio,
    /// The line code of the round's replies.
    pub encoding: Encoding,
    /// Whether replies begin with twelve more bit times of pilot tone.
    pub trext: bool,
    /// Who takes part, by their SL flag.
    pub sel: Sel,
    /// Whose inventoried flag the round uses.
    pub session: Session,
    /// Who takes part, by that flag.
    pub target: Flag,
    /// The round has 2^Q slots; 0 to 15.
    pub q: u8,
}

/// The fields of a Select.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Select {
    /// The flag to change.
    pub target: SelectTarget,
    /// What tags that match, and the others, do to it; 0 to 7. In order: set/clear, set/-, -/clear,
    /// flip/-, clear/set, clear/-, -/set, -/flip. To set is to turn SL on, or a flag to A.
    pub action: u8,
    /// Where the mask is compared.
    pub bank: Bank,
    /// The address of the mask's first bit, in bits.
    pub pointer: u32,
    /// What the memory must hold there.
    pub mask: Mask,
    /// Whether tags reply with only the part of their EPC that follows the mask.
    pub truncate: bool,
}

/// The fields of a Read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Read {
    /// Where to read.
    pub bank: Bank,
    /// The first address, in 16-bit words.
    pub pointer: u32,
    /// How many words; 0 reads to the end of the bank.
    pub words: u8,
    /// The tag's handle.
    #[serde(serialize_with = "hexadecimal")]
    pub handle: u16,
}

/// A command as it was heard, which a tag obeys only if it is [`valid`](Self::valid).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parsed {
    /// What the bits spell.
    pub command: Command,
    /// Whether the CRC holds, for commands that have one.
    pub crc_ok: Option<bool>,
}

impl Parsed {
    /// The command, unless its CRC fails.
    pub fn valid(self) -> Option<Command> {
        (self.crc_ok != Some(false)).then_some(self.command)
    }
}

impl Command {
    /// The bits to send, CRC included.
    pub fn encode(&self) -> CommandBits {
        let mut bits = CommandBits::default();
        match self {
            Self::QueryRep { session } => {
                bits.push_field(0b00u8, 2);
                session.write(&mut bits);
            }
            Self::Ack { rn16 } => {
                bits.push_field(0b01u8, 2);
                bits.push_field(*rn16, 16);
            }
            Self::Query(query) => {
                bits.push_field(0b1000u8, 4);
                query.divide_ratio.write(&mut bits);
                query.encoding.write(&mut bits);
                bits.push(query.trext);
                query.sel.write(&mut bits);
                query.session.write(&mut bits);
                query.target.write(&mut bits);
                bits.push_field(query.q, 4);
                bits.push_field(crc5(&bits), 5);
            }
            Self::QueryAdjust { session, step } => {
                bits.push_field(0b1001u8, 4);
                session.write(&mut bits);
                step.write(&mut bits);
            }
            Self::Select(select) => {
                bits.push_field(0b1010u8, 4);
                select.target.write(&mut bits);
                bits.push_field(select.action, 3);
                select.bank.write(&mut bits);
                bits.push_extensible(select.pointer);
                bits.push_field(select.mask.len() as u8, 8);
                bits.append(&select.mask);
                bits.push(select.truncate);
            }
            Self::Nak => bits.push_field(0b1100_0000u8, 8),
            Self::ReqRn { rn16 } => {
                bits.push_field(0b1100_0001u8, 8);
                bits.push_field(*rn16, 16);
            }
            Self::Read(read) => {
                bits.push_field(0b1100_0010u8, 8);
                read.bank.write(&mut bits);
                bits.push_extensible(read.pointer);
                bits.push_field(read.words, 8);
                bits.push_field(read.handle, 16);
            }
        }
        if self.has_crc16() {
            bits.push_field(crc16(&bits), 16);
        }
        bits
    }

    /// The command that `bits` spell, or `None` if its code, a field or its length is unknown.
    pub fn parse(bits: &[bool]) -> Option<Parsed> {
        let mut cursor = Cursor(bits);
        let command = Self::parse_fields(&mut cursor)?;
        let crc_ok = if matches!(command, Self::Query(_)) {
            cursor.take(5)?;
            Some(crc5(bits) == 0)
        } else if command.has_crc16() {
            cursor.take(16)?;
            Some(ends_in_crc16(bits))
        } else {
            None
        };
        cursor.0.is_empty().then_some(Parsed { command, crc_ok })
    }

    /// The form of a tag's answer, if there can be one.
    pub fn reply_format(&self) -> Option<Format> {
        match self {
            Self::Query(_) | Self::QueryRep { .. } | Self::QueryAdjust { .. } => Some(Format::Rn16),
            Self::Ack { .. } => Some(Format::Epc),
            Self::ReqRn { .. } => Some(Format::Handle),
            Self::Read(read) => Some(Format::Read { words: read.words }),
            Self::Select(_) | Self::Nak => None,
        }
    }

    fn has_crc16(&self) -> bool {
        matches!(self, Self::Select(_) | Self::ReqRn { .. } | Self::Read(_))
    }

    fn parse_fields(cursor: &mut Cursor) -> Option<Self> {
        let width = match cursor.0 {
            [false, ..] => 2,
            [true, false, ..] => 4,
            _ => 8,
        };
        Some(match cursor.small(width)? {
            0b00 => Self::QueryRep { session: Field::read(cursor)? },
            0b01 => Self::Ack { rn16: cursor.word()? },
            0b1000 => Self::Query(Query {
                divide_ratio: Field::read(cursor)?,
                encoding: Field::read(cursor)?,
                trext: cursor.flag()?,
                sel: Field::read(cursor)?,
                session: Field::read(cursor)?,
                target: Field::read(cursor)?,
                q: cursor.small(4)?,
            }),
            0b1001 => {
                Self::QueryAdjust { session: Field::read(cursor)?, step: Field::read(cursor)? }
            }
            0b1010 => Self::Select(Select {
                target: Field::read(cursor)?,
                action: cursor.small(3)?,
                bank: Field::read(cursor)?,
                pointer: cursor.extensible()?,
                mask: cursor.small(8).and_then(|len| cursor.bits(len.into()))?,
                truncate: cursor.flag()?,
            }),
            0b1100_0000 => Self::Nak,
            0b1100_0001 => Self::ReqRn { rn16: cursor.word()? },
            0b1100_0010 => Self::Read(Read {
                bank: Field::read(cursor)?,
                pointer: cursor.extensible()?,
                words: cursor.small(8)?,
                handle: cursor.word()?,
            }),
            _ => return None,
        })
    }
}

fn hexadecimal<S: Serializer>(word: &u16, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{word:04X}"))
}
