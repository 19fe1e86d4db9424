//! One tag's running totals. The difference of two of them describes the time between.

use std::ops::Sub;

use scatterbeam_dsp::block::Payload;
use scatterbeam_dsp::units;

/// A tag's answer in one block, or to one Gen2 command.
#[derive(Clone, Debug, Default)]
pub struct Frame {
    /// There is none if the frame failed its check.
    pub payload: Option<Payload>,
    /// Measured on the detector's complex output.
    pub sinr: f64,
    /// The mean over the receive antennas. This and the next are NaN if the frame does not show them.
    pub rssi_w: f64,
    /// An estimate: the channel does not show how the loss is shared between its two hops.
    pub harvest_w: f64,
}

impl Frame {
    /// No lower than -30 dB, under which a frame is too short to measure anything.
    pub fn sinr_db(&self) -> f64 {
        units::to_db(self.sinr).max(-30.0)
    }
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
    /// The frames that showed no RSSI and no harvest.
    unmeasured: u64,
    /// These two sum over the blocks in which it was heard.
    sinr_sum_db: f64,
    rssi_sum_w: f64,
}

impl Totals {
    /// Counts one chance to answer, and the frame if there was one.
    pub fn add(&mut self, frame: Option<&Frame>) {
        self.blocks += 1;
        let Some(frame) = frame else { return };
        match &frame.payload {
            Some(payload) => {
                self.frames_ok += 1;
                self.payload_bits += 8 * payload.len() as u64;
            }
            None => self.frames_bad += 1,
        }
        self.rate_sum += units::rate(frame.sinr);
        self.sinr_sum_db += frame.sinr_db();
        if frame.rssi_w.is_nan() {
            self.unmeasured += 1;
            return;
        }
        self.harvest_sum_w += frame.harvest_w;
        self.rssi_sum_w += frame.rssi_w;
    }

    /// The mean of `log2(1 + SINR)`, a silent block counting as zero.
    pub fn rate(self) -> f64 {
        self.rate_sum / self.blocks.max(1) as f64
    }

    /// The mean estimated harvest, a silent block counting as zero.
    pub fn harvest_w(self) -> f64 {
        self.harvest_sum_w / (self.blocks - self.unmeasured).max(1) as f64
    }

    pub fn sinr_db(self) -> Option<f64> {
        mean(self.sinr_sum_db, self.frames_ok + self.frames_bad)
    }

    pub fn rssi_dbm(self) -> Option<f64> {
        mean(self.rssi_sum_w, self.frames_ok + self.frames_bad - self.unmeasured).map(units::to_dbm)
    }
}

fn mean(sum: f64, count: u64) -> Option<f64> {
    (count > 0).then(|| sum / count as f64)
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
            unmeasured: self.unmeasured - earlier.unmeasured,
            sinr_sum_db: self.sinr_sum_db - earlier.sinr_sum_db,
            rssi_sum_w: self.rssi_sum_w - earlier.rssi_sum_w,
        }
    }
}
