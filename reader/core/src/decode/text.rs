//! Events as lines for people.

use std::fmt::{self, Display, Formatter};

use scatterbeam_dsp::gen2::DecodeFailure;
use serde_json::Value;

use super::Event;
use super::event::{CommandEvent, Content, Meaning, ReplyEvent};

/// Counts of what was found, for the last line.
#[derive(Default)]
pub struct Tally {
    commands: u64,
    replies: u64,
    spoiled: u64,
}

impl Tally {
    pub fn count(&mut self, event: &Event) {
        match event {
            Event::Command(_) => self.commands += 1,
            Event::Reply(reply) => {
                self.replies += 1;
                self.spoiled += u64::from(matches!(reply.content, Content::DecodeFailure { .. }));
            }
        }
    }
}

impl Display for Tally {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { commands, replies, spoiled } = self;
        write!(f, "commands: {commands}, replies: {replies}, of which spoiled: {spoiled}")
    }
}

impl Display for Event {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self {
            Self::Command(command) => {
                write!(f, "{:10.3} ms  reader  {command}", command.time_s * 1e3)
            }
            Self::Reply(reply) => write!(f, "{:10.3} ms  tag     {reply}", reply.time_s * 1e3),
        }
    }
}

impl Display for CommandEvent {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        let fields = serde_json::to_value(&self.meaning).map_err(|_| fmt::Error)?;
        f.write_str(&plain(&fields["name"]))?;
        for (key, value) in fields.as_object().into_iter().flatten() {
            if key != "name" {
                write!(f, " {key}={}", plain(value))?;
            }
        }
        if matches!(self.meaning, Meaning::Unknown { .. }) {
            write!(f, " {}", self.bits)?;
        }
        if let Some(blf_hz) = self.blf_hz {
            write!(f, ", BLF {:.1} kHz", blf_hz / 1e3)?;
        }
        f.write_str(crc_suffix(self.crc_ok))
    }
}

impl Display for ReplyEvent {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match &self.content {
            Content::Rn16 { rn16 } => write!(f, "RN16 {rn16}"),
            Content::Epc { epc, pc, .. } => write!(f, "EPC {epc}, PC {pc}"),
            Content::Handle { handle } => write!(f, "handle {handle}"),
            Content::Data { data, handle } => write!(f, "data {data}, handle {handle}"),
            Content::Error { error_code, handle } => {
                write!(f, "error {error_code}, handle {handle}")
            }
            Content::DecodeFailure { spoiled: DecodeFailure::CutOff } => {
                f.write_str("reply cut off")
            }
            Content::DecodeFailure { .. } => f.write_str("reply spoiled"),
        }?;
        let list = |values: &[f64], decimals: usize| {
            values.iter().map(|value| format!("{value:.decimals$}")).collect::<Vec<_>>().join(" ")
        };
        write!(
            f,
            "{}; RSSI {} dB, phase {} rad, SINR {:.1} dB, clock {:+.2} %",
            crc_suffix(self.crc_ok),
            list(&self.rssi_db, 1),
            list(&self.phase_rad, 2),
            self.sinr_db,
            self.clock_error_percent
        )
    }
}

fn crc_suffix(crc_ok: Option<bool>) -> &'static str {
    crc_ok.map_or("", |ok| if ok { ", CRC good" } else { ", CRC bad" })
}
