//! Running totals of a run. The difference of two of them describes the time between.

use std::ops::Sub;

use scatterbeam_dsp::units;
use scatterbeam_hal::{Fault, Time};

use scatterbeam_core::messages::{Health, Outcome, Reading};
use scatterbeam_core::tags::Presence;

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub tags: Vec<TagTally>,
    pub overflows: u64,
    pub underflows: u64,
    pub late: u64,
    pub discarded_blocks: u64,
    pub restarts: u64,
    pub delay_samples: i64,
    /// The latest report, and the sum and count of all their residues.
    pub health: Option<Health>,
    pub residue_sum_dbm: f64,
    pub health_reports: u64,
    /// The Gen2 link's latest mode, and its totals.
    pub gen2_mode: Option<scatterbeam_core::messages::ModeChoice>,
    pub gen2_counters: scatterbeam_core::messages::Gen2Counters,
}

#[derive(Clone, Debug, Default)]
pub struct TagTally {
    pub id: String,
    pub totals: Totals,
    pub presence: Presence,
    pub last_seen: Option<Time>,
    pub last_payload: Vec<u8>,
    /// The learned path loss of both hops, `δ β_f β_b`.
    pub mean_gain: f64,
    /// Whether the latest plan could not feed it.
    pub unfed: bool,
    /// What has been read of a Gen2 tag's memory, in hexadecimal.
    pub tid: Option<String>,
    pub user: Option<String>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// The blocks, or the Gen2 commands, in which it was listened for.
    pub blocks: u64,
    pub frames_ok: u64,
    pub frames_bad: u64,
    pub payload_bits: u64,
    rate_sum: f64,
    harvest_sum_w: f64,
    /// These two sum over the blocks in which it was heard.
    sinr_sum_db: f64,
    rssi_sum_w: f64,
}

impl Tally {
    pub fn new(ids: impl Iterator<Item = String>) -> Self {
        Self {
            tags: ids.map(|id| TagTally { id, ..TagTally::default() }).collect(),
            ..Self::default()
        }
    }

    pub fn add_fault(&mut self, fault: Fault) -> u64 {
        let count = match fault {
            Fault::Underflow => &mut self.underflows,
            Fault::Late => &mut self.late,
            _ => &mut self.overflows,
        };
        *count += 1;
        *count
    }

    pub fn add_health(&mut self, health: Health) {
        self.health = Some(health);
        self.residue_sum_dbm += units::to_dbm(health.residue_w);
        self.health_reports += 1;
    }
}

impl TagTally {
    pub fn add(&mut self, reading: &Reading) {
        let totals = &mut self.totals;
        totals.blocks += 1;
        self.presence = reading.presence;
        match &reading.outcome {
            Outcome::Silent => return,
            Outcome::Bad => totals.frames_bad += 1,
            Outcome::Good(payload) => {
                totals.frames_ok += 1;
                totals.payload_bits += 8 * payload.len() as u64;
                payload.as_slice().clone_into(&mut self.last_payload);
            }
        }
        totals.rate_sum += units::rate(reading.sinr);
        totals.harvest_sum_w += reading.harvest_w;
        totals.sinr_sum_db += reading.sinr_db();
        totals.rssi_sum_w += reading.rssi_w;
        (self.last_seen, self.mean_gain) = (Some(reading.time), reading.mean_gain);
    }
}

impl Totals {
    /// The mean of `log2(1 + SINR)`, a silent block counting as zero.
    pub fn rate(self) -> f64 {
        self.rate_sum / self.blocks.max(1) as f64
    }

    /// The mean estimated harvest, a silent block counting as zero.
    pub fn harvest_w(self) -> f64 {
        self.harvest_sum_w / self.blocks.max(1) as f64
    }

    pub fn sinr_db(self) -> Option<f64> {
        self.while_heard(self.sinr_sum_db)
    }

    pub fn rssi_dbm(self) -> Option<f64> {
        self.while_heard(self.rssi_sum_w).map(units::to_dbm)
    }

    fn while_heard(self, sum: f64) -> Option<f64> {
        let heard = self.frames_ok + self.frames_bad;
        (heard > 0).then(|| sum / heard as f64)
    }
}

impl Sub for Totals {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            blocks: self.blocks - earlier.blocks,
            frames_ok: self.frames_ok - earlier.frames_ok,
            frames_bad: self.frames_bad - earlier.frames_bad,
            payload_bits: self.payload_bits - earlier.payload_bits,
            rate_sum: self.rate_sum - earlier.rate_sum,
            harvest_sum_w: self.harvest_sum_w - earlier.harvest_sum_w,
            sinr_sum_db: self.sinr_sum_db - earlier.sinr_sum_db,
            rssi_sum_w: self.rssi_sum_w - earlier.rssi_sum_w,
        }
    }
}
