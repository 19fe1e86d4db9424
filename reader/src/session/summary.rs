//! What a run or a replay ends with, as JSON or as a table.

use std::collections::HashMap;
use std::fmt;

use scatterbeam_dsp::kernel;
use scatterbeam_dsp::units::to_dbm;
use scatterbeam_hal::RadioInfo;
use scatterbeam_hal::sim::Truth;
use serde::Serialize;

use super::table;
use super::tally::{TagTally, Tally, Totals};
use crate::link::{Presence, gen2};
use crate::recording::RecordingSummary;

#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub signal_seconds: f64,
    pub wall_seconds: f64,
    pub simd: &'static str,
    pub simulated: bool,
    /// If not, levels are relative to one another and not in real watts.
    pub calibrated: bool,
    pub overflows: u64,
    pub underflows: u64,
    pub late: u64,
    pub restarts: u64,
    pub discarded_blocks: u64,
    pub dropped_events: u64,
    pub delay_samples: i64,
    pub noise_dbm: Option<f64>,
    pub leakage_dbm: Option<f64>,
    pub residue_dbm: Option<f64>,
    pub tags: Vec<TagSummary>,
    pub plan: Option<PlanSummary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gen2: Option<Gen2Summary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recording: Option<RecordingSummary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truth: Option<RadioTruth>,
    /// What cut the run short, and the outputs that could not be written in full.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub failures: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct TagSummary {
    pub id: String,
    pub presence: Presence,
    pub frames_ok: u64,
    pub frames_bad: u64,
    pub silent_blocks: u64,
    pub sinr_db: Option<f64>,
    pub rate: f64,
    pub goodput_bps: f64,
    pub rssi_dbm: Option<f64>,
    pub harvest_uw_estimated: f64,
    /// What has been read of a Gen2 tag's memory, in hexadecimal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truth: Option<TagTruth>,
}

/// The Gen2 link's mode, and why it is in it.
#[derive(Clone, Debug, Serialize)]
pub struct ModeSummary {
    pub mode: gen2::Mode,
    pub reason: String,
    pub turnaround_us: f64,
    pub t2_limit_us: f64,
}

impl From<gen2::Choice> for ModeSummary {
    fn from(choice: gen2::Choice) -> Self {
        let gen2::Choice { mode, turnaround_us, t2_limit_us, .. } = choice;
        Self { mode, reason: choice.reason(), turnaround_us, t2_limit_us }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Gen2Summary {
    #[serde(flatten)]
    pub mode: ModeSummary,
    #[serde(flatten)]
    pub counters: gen2::Counters,
}

/// The latest plan.
#[derive(Clone, Debug, Serialize)]
pub struct PlanSummary {
    pub feasible: bool,
    pub weights: Vec<f64>,
    pub pilot_symbols: usize,
    pub pilot_power_w: f64,
    /// The tags that are there, but that the paper's beam cannot feed on average.
    pub unfed: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct TagTruth {
    pub harvest_uw: f64,
    /// The mean power that reached it, before its rectifier.
    pub incident_uw: f64,
    pub starved_share: f64,
    pub wrong_frames: u64,
}

#[derive(Clone, Debug, Serialize)]
pub struct RadioTruth {
    /// Noise and quantisation together.
    pub floor_dbm: f64,
    pub clipped_samples: u64,
}

/// The one holder of the simulator's truth. All that it learns goes into the summary.
pub struct Score {
    truth: Truth,
    wrong_frames: HashMap<String, u64>,
}

impl Score {
    pub fn new(truth: Truth) -> Self {
        Self { truth, wrong_frames: HashMap::new() }
    }

    pub fn judge(&mut self, id: &str, payload: &[u8]) {
        if !self.truth.was_sent(id, payload) {
            *self.wrong_frames.entry(id.into()).or_default() += 1;
        }
    }

    fn tag(&mut self, id: &str) -> TagTruth {
        let totals = self.truth.tag(id).unwrap_or_default();
        let blocks = totals.blocks.max(1) as f64;
        TagTruth {
            harvest_uw: 1e6 * totals.harvest_sum_w / blocks,
            incident_uw: 1e6 * totals.incident_sum_w / blocks,
            starved_share: totals.starved_blocks as f64 / blocks,
            wrong_frames: self.wrong_frames.get(id).copied().unwrap_or(0),
        }
    }

    fn radio(&mut self) -> RadioTruth {
        RadioTruth {
            floor_dbm: to_dbm(self.truth.floor_w()),
            clipped_samples: self.truth.clipped_samples(),
        }
    }
}

impl TagSummary {
    /// The tag over `seconds` of signal in which it gained `totals`.
    pub fn new(tag: &TagTally, totals: Totals, seconds: f64) -> Self {
        Self {
            id: tag.id.clone(),
            presence: tag.presence,
            frames_ok: totals.frames_ok,
            frames_bad: totals.frames_bad,
            silent_blocks: totals.blocks - totals.frames_ok - totals.frames_bad,
            sinr_db: totals.sinr_db(),
            rate: totals.rate(),
            goodput_bps: if seconds > 0.0 { totals.payload_bits as f64 / seconds } else { 0.0 },
            rssi_dbm: totals.rssi_dbm(),
            harvest_uw_estimated: 1e6 * totals.harvest_w(),
            tid: tag.tid.clone(),
            user: tag.user.clone(),
            truth: None,
        }
    }
}

impl Summary {
    pub(super) fn new(
        radio: &RadioInfo,
        tally: &Tally,
        mut score: Option<&mut Score>,
        signal_seconds: f64,
    ) -> Self {
        let tag = |tag: &TagTally| TagSummary {
            truth: score.as_mut().map(|score| score.tag(&tag.id)),
            ..TagSummary::new(tag, tag.totals, signal_seconds)
        };
        Self {
            signal_seconds,
            wall_seconds: 0.0,
            simd: kernel::simd_name(),
            simulated: radio.simulated,
            calibrated: radio.calibrated,
            overflows: tally.overflows,
            underflows: tally.underflows,
            late: tally.late,
            restarts: tally.restarts,
            discarded_blocks: tally.discarded_blocks,
            dropped_events: 0,
            delay_samples: tally.delay_samples,
            noise_dbm: tally.health.map(|health| to_dbm(health.noise_w)),
            leakage_dbm: tally.health.map(|health| to_dbm(health.leakage_w)),
            residue_dbm: tally.health.map(|_| tally.residue_sum_dbm / tally.health_reports as f64),
            tags: tally.tags.iter().map(tag).collect(),
            plan: None,
            gen2: tally
                .gen2_mode
                .map(|choice| Gen2Summary { mode: choice.into(), counters: tally.gen2_counters }),
            recording: None,
            truth: score.map(Score::radio),
            failures: Vec::new(),
        }
    }

    pub(super) fn add_recording(&mut self, recording: RecordingSummary) {
        self.failures.extend(recording.failure.clone());
        self.recording = Some(recording);
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&table::render(self))
    }
}
