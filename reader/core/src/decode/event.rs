//! What `decode` reports, in the form of its JSON.

use scatterbeam_dsp::gen2::{
    self, Command, DecodeFailure, Encoding, Frame, Parsed, Receiver, Reception, Uplink,
};
use scatterbeam_dsp::units::to_db;
use serde::Serialize;

/// The level given to an antenna that received nothing at all.
const SILENT_DB: f64 = -999.0;

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Event {
    Command(Box<CommandEvent>),
    Reply(Box<ReplyEvent>),
}

#[derive(Serialize)]
pub struct CommandEvent {
    #[serde(flatten)]
    pub meaning: Meaning,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crc_ok: Option<bool>,
    pub time_s: f64,
    pub bits: String,
    pub tari_us: f64,
    pub rtcal_us: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trcal_us: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blf_hz: Option<f64>,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Meaning {
    Known(Box<Command>),
    Unknown { name: &'static str },
}

#[derive(Serialize)]
pub struct ReplyEvent {
    #[serde(flatten)]
    pub content: Content,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crc_ok: Option<bool>,
    pub time_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub t1_us: Option<f64>,
    pub encoding: Encoding,
    pub blf_hz: f64,
    pub clock_error_percent: f64,
    pub sinr_db: f64,
    pub rssi_db: Vec<f64>,
    pub phase_rad: Vec<f64>,
    pub below_carrier_db: f64,
    pub carrier_offset_hz: f64,
}

/// What a reply said, in hexadecimal.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Content {
    Rn16 { rn16: String },
    Epc { epc: String, pc: String, crc: String },
    Handle { handle: String },
    Data { data: String, handle: String },
    Error { error_code: String, handle: String },
    DecodeFailure { spoiled: DecodeFailure },
}

impl Event {
    pub fn command(time_s: f64, frame: &Frame, parsed: Option<&Parsed>) -> Self {
        let command = parsed.map(|parsed| &parsed.command);
        let blf_hz = match (command, frame.trcal_s) {
            (Some(Command::Query(query)), Some(trcal_s)) => {
                Some(Uplink::of_query(query, trcal_s).blf_hz.round())
            }
            _ => None,
        };
        let known = command.map(|command| Meaning::Known(Box::new(command.clone())));
        Self::Command(Box::new(CommandEvent {
            meaning: known.unwrap_or(Meaning::Unknown { name: "Unknown" }),
            crc_ok: parsed.and_then(|parsed| parsed.crc_ok),
            time_s: rounded(time_s, 8),
            bits: frame.bits.to_string(),
            tari_us: microseconds(frame.downlink.tari_s),
            rtcal_us: microseconds(frame.downlink.rtcal_s),
            trcal_us: frame.trcal_s.map(microseconds),
            blf_hz,
        }))
    }

    /// The reply that `receiver` has just read.
    pub fn reply(
        time_s: f64,
        t1_s: Option<f64>,
        reception: &Reception,
        receiver: &Receiver,
    ) -> Self {
        let (link, signature) = (receiver.link(), receiver.signature());
        let power: f64 = signature.iter().map(|entry| entry.norm_sqr()).sum();
        let decibels = |ratio: f64| rounded(to_db(ratio).max(SILENT_DB), 2);
        Self::Reply(Box::new(ReplyEvent {
            content: Content::of(&reception.reply),
            crc_ok: match reception.reply {
                Ok(gen2::Reply::Rn16(_)) => None,
                Ok(_) => Some(true),
                Err(why) => (why == DecodeFailure::Crc).then_some(false),
            },
            time_s: rounded(time_s, 8),
            t1_us: t1_s.map(microseconds),
            encoding: link.encoding,
            blf_hz: reception.blf_hz.round(),
            clock_error_percent: rounded(100.0 * (reception.blf_hz / link.blf_hz - 1.0), 3),
            sinr_db: decibels(reception.sinr),
            rssi_db: signature.iter().map(|entry| decibels(entry.norm_sqr())).collect(),
            phase_rad: signature.iter().map(|entry| rounded(entry.arg(), 4)).collect(),
            below_carrier_db: decibels(receiver.carrier_w() / power),
            carrier_offset_hz: rounded(receiver.carrier_offset_hz(), 1),
        }))
    }
}

impl Content {
    fn of(reply: &Result<gen2::Reply, DecodeFailure>) -> Self {
        let hex = |word: &u16| format!("{word:04X}");
        match reply {
            Ok(gen2::Reply::Rn16(rn16)) => Self::Rn16 { rn16: hex(rn16) },
            Ok(whole @ gen2::Reply::Epc { pc, epc }) => {
                let bits = whole.encode();
                let crc = hex(&gen2::crc::crc16(&bits[..bits.len() - 16]));
                Self::Epc { epc: format!("{epc:X}"), pc: hex(pc), crc }
            }
            Ok(gen2::Reply::Handle(handle)) => Self::Handle { handle: hex(handle) },
            Ok(gen2::Reply::Data { data, handle }) => {
                Self::Data { data: format!("{data:X}"), handle: hex(handle) }
            }
            Ok(gen2::Reply::Error { code, handle }) => {
                Self::Error { error_code: format!("{code:02X}"), handle: hex(handle) }
            }
            Ok(_) => Self::DecodeFailure { spoiled: DecodeFailure::Unclear },
            Err(why) => Self::DecodeFailure { spoiled: *why },
        }
    }
}

fn microseconds(time_s: f64) -> f64 {
    rounded(time_s * 1e6, 2)
}

/// Adding zero turns a negative zero into a plain one.
fn rounded(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    (value * scale).round() / scale + 0.0
}
