//! An event as other programs see it. `docs/outputs.md` describes the format.

use scatterbeam_hal::Fault;
use serde::Serialize;

use crate::session::{ModeSummary, PlanSummary};
use scatterbeam_core::settings::Settings;
use scatterbeam_core::tags::Presence;

/// The version of this format.
const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize)]
pub struct Record {
    /// On the radio's clock.
    pub time_s: f64,
    #[serde(flatten)]
    pub entry: Entry,
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Entry {
    /// The first line of a log.
    Start {
        version: u32,
        scatterbeam: &'static str,
        simulated: bool,
        calibrated: bool,
    },
    Frame {
        tag: String,
        crc_ok: bool,
        /// In hexadecimal; only a good frame has one.
        #[serde(skip_serializing_if = "Option::is_none")]
        payload: Option<String>,
        sinr_db: f64,
        rssi_dbm: f64,
        harvest_uw_estimated: f64,
    },
    /// A Gen2 tag's good reply. `tag` and `epc` are the same.
    Read {
        tag: String,
        epc: String,
        /// These two have an entry for each receive antenna.
        rssi_dbm: Vec<f64>,
        phase_rad: Vec<f64>,
        sinr_db: f64,
        clock_error_percent: f64,
        /// How many tags were asked to answer at once.
        together: usize,
        /// What the reply held, in hexadecimal, unless that was the EPC.
        #[serde(skip_serializing_if = "Option::is_none")]
        rn16: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        tid: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        user: Option<String>,
    },
    Mode(ModeSummary),
    Presence {
        tag: String,
        presence: Presence,
    },
    Settings(Settings),
    Plan(PlanSummary),
    Aligned {
        delay_samples: i64,
    },
    Fault {
        fault: Fault,
    },
    /// A block was thrown away as incomplete or tainted.
    Discarded,
    RadioLost {
        cause: String,
    },
    Gain {
        full_scale_dbm: f64,
    },
}

impl Record {
    pub fn start(radio: &scatterbeam_hal::RadioInfo) -> Self {
        let (simulated, calibrated) = (radio.simulated, radio.calibrated);
        Self {
            time_s: 0.0,
            entry: Entry::Start {
                version: VERSION,
                scatterbeam: env!("CARGO_PKG_VERSION"),
                simulated,
                calibrated,
            },
        }
    }
}
