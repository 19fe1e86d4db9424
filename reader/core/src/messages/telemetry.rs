//! What the sample path reports. Nothing here owns memory, so reporting never allocates.

use scatterbeam_dsp::block::Payload;
use scatterbeam_dsp::{Complex, Matrix};
use scatterbeam_hal::{Fault, Time};

use super::{Gen2Counters, ModeChoice, Read};
use crate::epc::EpcId;
use crate::settings::Settings;
use crate::tags::Presence;

#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "a box would allocate on the sample path")]
pub enum Telemetry {
    Reading(Reading),
    Health(Health),
    /// A Gen2 tag that is not in the list was found, and takes the next place.
    Found {
        place: usize,
        id: EpcId,
    },
    /// What a Gen2 tag's good reading held beside its payload.
    Read(Read),
    /// The Gen2 link's mode was picked.
    Mode(ModeChoice),
    /// Its totals so far.
    Gen2Counters(Gen2Counters),
    /// A block or a command was sent, but what came back was incomplete or tainted.
    Discarded {
        time: Time,
    },
    /// The delay from transmit to receive was measured anew.
    Aligned {
        time: Time,
        delay_samples: i64,
    },
    /// These settings are on the air from `time` on.
    Settings {
        time: Time,
        settings: Settings,
    },
    Fault {
        time: Time,
        fault: Fault,
    },
    /// The receivers' gain was lowered; `None` if it could go no lower.
    Gain {
        time: Time,
        full_scale_w: Option<f64>,
    },
}

/// One tag's part in one block, or its answer to one Gen2 command.
#[derive(Clone, Debug)]
pub struct Reading {
    /// The tag's place in the list.
    pub tag: usize,
    pub time: Time,
    pub outcome: Outcome,
    pub presence: Presence,
    /// Measured on the detector's complex output.
    pub sinr: f64,
    /// The mean over the receive antennas.
    pub rssi_w: f64,
    /// An estimate: the channel does not show how the loss is shared between its two hops.
    pub harvest_w: f64,
    /// The learned path loss of both hops, `δ β_f β_b`.
    pub mean_gain: f64,
}

#[derive(Clone, Debug, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "a box would allocate on the sample path")]
pub enum Outcome {
    Good(Payload),
    /// The tag answered, but its CRC failed.
    Bad,
    Silent,
}

/// The state of the receivers. Powers are on one antenna, after the matched filter.
#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    pub noise_w: f64,
    /// What is left under the beam once the leakage and the tags are taken out.
    pub residue_w: f64,
    /// The leakage under the beam: the mean over the antennas.
    pub leakage_w: f64,
    /// The same on the antenna that has the most.
    pub peak_leakage_w: f64,
    /// What that would be, on average, under a beam that took no care: a share of its power.
    pub leakage_gain: f64,
}

impl Health {
    /// `carrier` is the leakage under the beam on each receive antenna.
    pub fn of(leakage: &Matrix, carrier: &[Complex], noise_w: f64, residue_w: f64) -> Self {
        let powers_w = carrier.iter().map(Complex::norm_sqr);
        let strongest_row = leakage.row_iter().map(|row| row.norm_squared()).fold(0.0, f64::max);
        Self {
            noise_w,
            residue_w,
            leakage_w: powers_w.clone().sum::<f64>() / carrier.len() as f64,
            peak_leakage_w: powers_w.fold(0.0, f64::max),
            leakage_gain: strongest_row / leakage.ncols() as f64,
        }
    }
}

impl Reading {
    /// No lower than -30 dB, under which a frame is too short to measure anything.
    pub fn sinr_db(&self) -> f64 {
        scatterbeam_dsp::units::to_db(self.sinr).max(-30.0)
    }
}
