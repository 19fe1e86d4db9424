//! The Gen2 link's mode, and why it was chosen.

use scatterbeam_hal::Time;
use serde::{Deserialize, Serialize};

use crate::params::Gen2Mode;

/// How the Gen2 link is finding and reading tags.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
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

/// The mode from `time` on, and why.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModeChoice {
    pub time: Time,
    pub mode: Mode,
    #[serde(rename = "ground")]
    pub(crate) cause: ModeCause,
    /// From the end of a reply to the earliest command that can answer it.
    pub turnaround_us: f64,
    pub t2_limit_us: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ModeCause {
    Config,
    Latency,
    LateAcks,
}

impl ModeChoice {
    /// For a reader that answers a reply in `turnaround_s`, where a tag waits for `limit_s`.
    pub(crate) fn new(wanted: Gen2Mode, time: Time, turnaround_s: f64, limit_s: f64) -> Self {
        let (mode, cause) = match wanted {
            Gen2Mode::Select => (Mode::Select, ModeCause::Config),
            Gen2Mode::Inventory => (Mode::Inventory, ModeCause::Config),
            Gen2Mode::Auto if turnaround_s <= limit_s => (Mode::Inventory, ModeCause::Latency),
            Gen2Mode::Auto => (Mode::Select, ModeCause::Latency),
        };
        let whole_us = |seconds: f64| (1e6 * seconds).round();
        Self {
            time,
            mode,
            cause,
            turnaround_us: whole_us(turnaround_s),
            t2_limit_us: whole_us(limit_s),
        }
    }

    /// What to do once ACKs have proved late, unless the config leaves no choice.
    pub(crate) fn after_late_acks(self, time: Time) -> Option<Self> {
        (self.mode == Mode::Inventory && self.cause == ModeCause::Latency).then_some(Self {
            time,
            mode: Mode::Select,
            cause: ModeCause::LateAcks,
            ..self
        })
    }

    pub fn reason(&self) -> String {
        let Self { turnaround_us, t2_limit_us, .. } = self;
        let times = format!("an answer takes {turnaround_us} us, and a tag waits {t2_limit_us} us");
        match (self.cause, self.mode) {
            (ModeCause::Config, _) => format!("gen2.mode asks for it; {times}"),
            (ModeCause::Latency, Mode::Inventory) => {
                format!("{times}, so ACK and Read are in time")
            }
            (ModeCause::Latency, Mode::Select) => format!("{times}, which rules out ACK and Read"),
            (ModeCause::LateAcks, _) => {
                format!("ACKs reached the air after the {t2_limit_us} us that a tag waits")
            }
        }
    }
}
