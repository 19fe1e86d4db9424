//! EPC Gen2 (ISO 18000-63): its wire formats, and receivers for both directions.
//!
//! A reader's [`Command`] becomes [`CommandBits`], then the pulses of a [`Downlink`], which an
//! [`Envelope`] shapes. A [`PieDecoder`] hears those as a tag does, and a [`Listener`] in complex samples.
//! A tag's [`Reply`] becomes [`ReplyBits`], then the chips of an [`Uplink`], which a [`Receiver`]
//! turns back into the reply.
//!
//! Bits go most significant first. A chip is half a cycle of the backscatter link frequency (BLF).

mod bits;
mod command;
pub mod crc;
mod envelope;
mod fields;
mod line_code;
mod link;
mod listener;
mod pie;
mod receive;
mod reply;

pub use bits::{Bits, CommandBits, Epc, Mask, ReplyBits, words_from_hex};
pub use command::{Command, Parsed, Query, Read, Select};
pub use envelope::Envelope;
pub use fields::{Bank, DivideRatio, Encoding, Flag, Sel, SelectTarget, Session, Step};
pub use link::{Downlink, LinkError, Pulse, Uplink};
pub use listener::{Heard, Listener};
pub use pie::{Frame, PieDecoder};
pub use receive::{Carrier, DecodeFailure, Decoded, Preamble, Receiver, Reception};
// A re-export, since the variants of a type alias cannot be imported.
#[doc(hidden)]
pub use receive::DecodeFailure as Spoiled;
pub use reply::{Format, Reply};
