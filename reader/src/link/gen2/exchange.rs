//! What the transmitter tells the receiver. Recordings store these.

use arrayvec::ArrayVec;
use scatterbeam_dsp::gen2::{Bank, CommandBits};
use scatterbeam_dsp::{MAX_TAGS, detect, estimate};
use scatterbeam_hal::Time;
use serde::{Deserialize, Serialize};

use super::{Beam, Id, Timing};
use crate::config::Gen2Mode;

/// What passes between the end of a reply and its decoding, in cycles of the BLF.
const DECODING_CYCLES: f64 = 2.0;

/// One command, and how what follows it is to be received.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exchange {
    /// When the transmitter turned to it, which may be before its beam has settled.
    pub start: Time,
    /// The samples from `start` to the command's last rising edge.
    pub edge: f64,
    pub bits: CommandBits,
    pub purpose: Purpose,
    pub beam: Beam,
    pub estimator: estimate::Method,
    pub detector: detect::Kind,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    /// A Select that chooses nobody.
    Dismiss,
    /// A Select that chooses some tags, and no others.
    Choose,
    /// Any other Select.
    Refine,
    Nak,
    /// A Query that asks whether anyone is selected.
    Ask,
    /// A Query to one tag, or with no `tag` to the one whose EPC is being walked. It is number
    /// `probe` of `probes` under different beams, which together show the tag's channel.
    Call {
        tag: Option<Id>,
        probe: usize,
        probes: usize,
    },
    /// A Query to the trained tags at these places.
    Chorus {
        places: ArrayVec<u8, MAX_TAGS>,
    },
    /// A slot of the standard inventory, and the steps that follow it.
    Slot,
    Ack,
    Handle,
    Read {
        tag: Id,
        bank: Bank,
        words: u8,
    },
}

impl Purpose {
    /// Whether its answer means anything only if the Selects before it went out whole.
    pub(super) fn follows_select(&self) -> bool {
        matches!(self, Self::Ask | Self::Call { .. } | Self::Chorus { .. })
    }

    pub(super) fn is_query(&self) -> bool {
        self.follows_select() || *self == Self::Slot
    }

    /// Whether a tag is waiting for it, and so gives up after T2.
    pub(super) fn is_urgent(&self) -> bool {
        matches!(self, Self::Ack | Self::Handle)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Tags are found and read by Select and Query alone.
    Select,
    /// The standard inventory, with ACK and Read.
    Inventory,
}

impl std::fmt::Display for Mode {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Select => "select",
            Self::Inventory => "inventory",
        })
    }
}

/// The mode from `time` on, and the grounds for it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choice {
    pub time: Time,
    pub mode: Mode,
    ground: Ground,
    /// From the end of a reply to the earliest command that can answer it.
    pub turnaround_us: f64,
    pub t2_limit_us: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Ground {
    Config,
    Latency,
    LateAcks,
}

impl Choice {
    /// For a transmitter whose samples take `lead` to reach the air.
    pub(super) fn new(wanted: Gen2Mode, timing: Timing, time: Time, lead: Time) -> Self {
        let turnaround_s = lead as f64 / timing.rate_hz + DECODING_CYCLES / timing.uplink.blf_hz;
        let limit_s = *timing.t2_s().end();
        let (mode, ground) = match wanted {
            Gen2Mode::Select => (Mode::Select, Ground::Config),
            Gen2Mode::Inventory => (Mode::Inventory, Ground::Config),
            Gen2Mode::Auto if turnaround_s <= limit_s => (Mode::Inventory, Ground::Latency),
            Gen2Mode::Auto => (Mode::Select, Ground::Latency),
        };
        let whole_us = |seconds: f64| (1e6 * seconds).round();
        Self {
            time,
            mode,
            ground,
            turnaround_us: whole_us(turnaround_s),
            t2_limit_us: whole_us(limit_s),
        }
    }

    /// What to do once ACKs have proved late, unless the config leaves no choice.
    pub(super) fn after_late_acks(self, time: Time) -> Option<Self> {
        (self.mode == Mode::Inventory && self.ground == Ground::Latency).then_some(Self {
            time,
            mode: Mode::Select,
            ground: Ground::LateAcks,
            ..self
        })
    }

    pub fn reason(&self) -> String {
        let Self { turnaround_us, t2_limit_us, .. } = self;
        let times = format!("an answer takes {turnaround_us} us, and a tag waits {t2_limit_us} us");
        match (self.ground, self.mode) {
            (Ground::Config, _) => format!("gen2.mode asks for it; {times}"),
            (Ground::Latency, Mode::Inventory) => format!("{times}, so ACK and Read are in time"),
            (Ground::Latency, Mode::Select) => format!("{times}, which rules out ACK and Read"),
            (Ground::LateAcks, _) => {
                format!("ACKs reached the air after the {t2_limit_us} us that a tag waits")
            }
        }
    }
}
