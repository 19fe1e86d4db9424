//! What happens in a run, one thing at a time.

use scatterbeam_hal::Fault;
use serde::{Serialize, Serializer};

use crate::settings::Settings;
use crate::summary::{ModeSummary, PlanSummary};
use crate::tags::Presence;

/// The version of the events' format as JSON.
pub(crate) const VERSION: u32 = 1;

/// Something that happened. As JSON, it is a line of the program's event log.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// On the radio's clock.
    pub time_s: f64,
    /// What it was.
    #[serde(flatten)]
    pub kind: EventKind,
}

/// What can happen. Later releases may add kinds and fields.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// The first event of a run.
    #[non_exhaustive]
    Start {
        /// That of the events' format.
        version: u32,
        /// The reader's version.
        scatterbeam: &'static str,
        /// Whether the radio is a model.
        simulated: bool,
        /// Whether its watts are real.
        calibrated: bool,
    },
    /// A tag's reply.
    #[non_exhaustive]
    Frame {
        /// The tag's id.
        tag: String,
        /// Whether the frame passed its check.
        crc_ok: bool,
        /// Only a good frame has one.
        #[serde(skip_serializing_if = "Option::is_none", serialize_with = "as_hex")]
        payload: Option<Vec<u8>>,
        /// On the detector's output.
        sinr_db: f64,
        /// The mean over the receive antennas.
        rssi_dbm: f64,
        /// The power that the tag is estimated to have harvested meanwhile.
        harvest_uw_estimated: f64,
        /// Whether this Gen2 reply supports no estimate of those two. They are then the tag's last,
        /// or -200 dBm and 0 if it has had none.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        stale: bool,
    },
    /// What a Gen2 tag's good reply showed. It follows that reply's `Frame`.
    #[non_exhaustive]
    Read {
        /// The tag's id.
        tag: String,
        /// The same.
        epc: String,
        /// On each receive antenna.
        rssi_dbm: Vec<f64>,
        /// On each receive antenna, against the first transmit antenna.
        phase_rad: Vec<f64>,
        /// After combining.
        sinr_db: f64,
        /// How far the tag's clock is over its nominal rate.
        clock_error_percent: f64,
        /// How many tags were asked to answer at once.
        together: usize,
        /// The random number that the reply held, in hexadecimal.
        #[serde(skip_serializing_if = "Option::is_none")]
        rn16: Option<String>,
        /// Or the TID.
        #[serde(skip_serializing_if = "Option::is_none")]
        tid: Option<String>,
        /// Or the user memory.
        #[serde(skip_serializing_if = "Option::is_none")]
        user: Option<String>,
        /// Whether the RSSI and the phase are the tag's last, as in a `Frame`.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        stale: bool,
    },
    /// The Gen2 link has chosen its mode.
    Mode(ModeSummary),
    /// A tag's presence has changed.
    #[non_exhaustive]
    Presence {
        /// The tag's id.
        tag: String,
        /// What it now is.
        presence: Presence,
    },
    /// These settings are on the air.
    Settings(Settings),
    /// There is a new plan.
    Plan(PlanSummary),
    /// The radio's delay has changed.
    #[non_exhaustive]
    Aligned {
        /// From transmit to receive.
        delay_samples: i64,
    },
    /// Samples were lost.
    #[non_exhaustive]
    Fault {
        /// In which way.
        fault: Fault,
    },
    /// A block or a Gen2 command was thrown away as incomplete or corrupt.
    #[non_exhaustive]
    Discarded,
    /// The radio has failed, and will be started again.
    #[non_exhaustive]
    RadioLost {
        /// Why, for people.
        cause: String,
    },
    /// The receive gain has changed.
    #[non_exhaustive]
    Gain {
        /// The power at which the receivers now clip.
        full_scale_dbm: f64,
    },
}

fn as_hex<S: Serializer>(bytes: &Option<Vec<u8>>, serializer: S) -> Result<S::Ok, S::Error> {
    bytes.as_ref().map(hex::encode_upper).serialize(serializer)
}
