//! A run's figures: what it ends with, and the first part of its status.

use serde::Serialize;

use crate::epc::hex_words;
use crate::messages::{Gen2Counters, Mode, ModeChoice};
use crate::params::Params;
use crate::tags::{Presence, TagEntry, Totals};

/// A run's figures. As JSON, it is what the program's `run --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The signal since the first transmission, lost samples included.
    pub signal_seconds: f64,
    /// The time that it took.
    pub wall_seconds: f64,
    /// The vector instructions in use.
    pub simd: &'static str,
    /// Whether the radio is a model.
    pub simulated: bool,
    /// If not, levels are relative to one another and not in real watts.
    pub calibrated: bool,
    /// Losses of received samples.
    pub overflows: u64,
    /// The times that the transmitter ran dry.
    pub underflows: u64,
    /// Bursts that missed their time.
    pub late: u64,
    /// The times that the radio failed and was started again.
    pub restarts: u64,
    /// Blocks or Gen2 commands that were thrown away as incomplete or corrupt.
    pub discarded_blocks: u64,
    /// Events that the control thread or a sink was too slow for. No other figure depends on them.
    pub dropped_events: u64,
    /// Messages between the transmitter and the receiver that the other was too slow for. Each costs
    /// a block or a command.
    pub lost_messages: u64,
    /// Gone tags that were taken out of a full table, with their figures, to make room.
    pub evicted_tags: u64,
    /// Replies of new tags that were passed over because the table was full of present ones.
    pub refused_replies: u64,
    /// From transmit to receive, as last measured.
    pub delay_samples: i64,
    /// The latest noise on one antenna.
    pub noise_dbm: Option<f64>,
    /// The latest leakage on one antenna.
    pub leakage_dbm: Option<f64>,
    /// How many of the radio's channels share an oscillator, as its phase noise shows, if it has any.
    pub channels_per_oscillator: Option<usize>,
    /// What cancellation left on one antenna, as a mean over the run.
    pub residue_dbm: Option<f64>,
    /// The listed tags in their order, and then those that were found.
    pub tags: Vec<TagSummary>,
    /// The latest plan.
    pub plan: Option<PlanSummary>,
    /// Only the Gen2 link has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gen2: Option<Gen2Summary>,
    #[doc(hidden)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recording: Option<RecordingSummary>,
    /// What cut the run short, and the sinks that could not take everything.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub failures: Vec<String>,
}

/// One tag's figures over some time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TagSummary {
    /// Its name, or its EPC in hexadecimal.
    pub id: String,
    /// At the end of that time.
    pub presence: Presence,
    /// Frames that passed their check.
    pub frames_ok: u64,
    /// Frames that failed it.
    pub frames_bad: u64,
    /// The blocks or commands in which it was listened for in vain.
    pub silent_blocks: u64,
    /// The mean over its frames.
    pub sinr_db: Option<f64>,
    /// The mean of `log2(1 + SINR)` in bit/symbol. A silent block counts as zero, and a discarded one
    /// not at all.
    pub rate: f64,
    /// The payload of good frames.
    pub goodput_bps: f64,
    /// The mean over its frames and the receive antennas.
    pub rssi_dbm: Option<f64>,
    /// The mean power that it is estimated to harvest. A silent block counts as zero.
    pub harvest_uw_estimated: f64,
    /// What has been read of a Gen2 tag's TID, in hexadecimal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tid: Option<String>,
    /// The same for its user memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
}

/// The Gen2 link's mode, and why it is in it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ModeSummary {
    /// The mode.
    pub mode: Mode,
    /// Why, for people.
    pub reason: String,
    /// From the end of a reply to the earliest command that can answer it.
    pub turnaround_us: f64,
    /// How long a tag waits for that command.
    pub t2_limit_us: f64,
}

/// The Gen2 link's part of a summary.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Gen2Summary {
    /// Its latest mode.
    #[serde(flatten)]
    pub mode: ModeSummary,
    /// Its totals.
    #[serde(flatten)]
    pub counters: Gen2Counters,
}

/// A plan of the running reader.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PlanSummary {
    /// Whether it feeds every served tag on average.
    pub feasible: bool,
    /// ζ, in the order of the tags, and zero for one that is not served.
    pub weights: Vec<f64>,
    /// α: the tags' pilot slots together.
    pub pilot_symbols: usize,
    /// On each antenna.
    pub pilot_power_w: f64,
    /// The tags that are there, but that the paper's beam cannot feed on average.
    pub unfed: Vec<String>,
}

#[doc(hidden)]
#[derive(Clone, Debug, Serialize)]
pub struct RecordingSummary {
    pub path: String,
    pub samples: u64,
    pub dropped_samples: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
}

impl TagSummary {
    /// The tag over `seconds` of signal in which it gained `totals`.
    pub(crate) fn new(params: &Params, tag: &TagEntry, totals: Totals, seconds: f64) -> Self {
        Self {
            id: tag.id.name(params),
            presence: tag.presence,
            frames_ok: totals.frames_ok,
            frames_bad: totals.frames_bad,
            silent_blocks: totals.blocks - totals.frames_ok - totals.frames_bad,
            sinr_db: totals.sinr_db(),
            rate: totals.rate(),
            goodput_bps: if seconds > 0.0 { totals.payload_bits as f64 / seconds } else { 0.0 },
            rssi_dbm: totals.rssi_dbm(),
            harvest_uw_estimated: 1e6 * totals.harvest_w(),
            tid: tag.tid.as_deref().map(hex_words),
            user: tag.user.as_deref().map(hex_words),
        }
    }
}

impl ModeSummary {
    pub(crate) fn new(choice: ModeChoice) -> Self {
        let ModeChoice { mode, turnaround_us, t2_limit_us, .. } = choice;
        Self { mode, reason: choice.reason(), turnaround_us, t2_limit_us }
    }
}
