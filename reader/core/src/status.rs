//! How a run is going.

use scatterbeam_dsp::Matrix;
use scatterbeam_dsp::estimate::Channel;
use serde::Serialize;

use crate::params::Protocol;
use crate::settings::AppliedSettings;
use crate::summary::{Summary, TagSummary};

/// A run so far, and how it is going now.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The figures since the start.
    pub summary: Summary,
    /// On the radio's clock, as in the events.
    pub time_s: f64,
    /// The radio, and its health.
    pub radio: RadioStatus,
    /// The link.
    pub protocol: Protocol,
    /// The latest settings.
    pub beam: AppliedSettings,
    /// More about each of the summary's tags, in the same order.
    pub tags: Vec<TagStatus>,
    #[doc(hidden)]
    pub recording: Option<RecordingStatus>,
}

/// The radio, and its health over the last second.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RadioStatus {
    /// A name for people.
    pub name: String,
    /// M.
    pub tx_antennas: usize,
    /// R.
    pub rx_antennas: usize,
    /// The carrier's.
    pub frequency_hz: f64,
    /// The rate that the radio really runs at.
    pub sample_rate_hz: f64,
    /// The most that the power may be set to.
    pub power_limit_w: f64,
    /// How far ahead of the air the transmitter writes.
    pub lead_s: f64,
    /// How far the strongest leakage is under clipping, if the receivers can clip.
    pub headroom_db: Option<f64>,
    /// How far the residue is under the leakage.
    pub cancellation_db: Option<f64>,
    /// The receive thread's working time, as a share of the signal's.
    pub load: f64,
}

/// How one tag is doing now.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TagStatus {
    /// Whether it is present, and was heard in the last second.
    pub answering: bool,
    /// Whether it holds one of the beam's slots.
    pub served: bool,
    /// The power that it is taken to need.
    pub need_uw: f64,
    /// When it was last heard.
    pub last_seen_s: Option<f64>,
    /// That of its latest good frame, in hexadecimal.
    pub last_payload: String,
    /// Its figures over the last second.
    pub recent: TagSummary,
}

#[doc(hidden)]
#[derive(Clone, Debug, Serialize)]
pub struct RecordingStatus {
    pub path: String,
    pub since_s: f64,
    /// Whether the disk has failed. What was written until then is kept.
    pub failed: bool,
}

/// The reader's channel estimates at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Channels {
    /// On the radio's clock.
    pub time_s: f64,
    /// The direct channel from the M transmit antennas to the R receive antennas, R × M.
    pub leakage: Matrix,
    /// The id and the backscatter channel (BS-CSI) of each tag that is present and served.
    pub tags: Vec<(String, Channel)>,
}

impl Channels {
    /// The channel of the tag with this id.
    pub fn tag(&self, id: &str) -> Option<&Channel> {
        self.tags.iter().find(|(own, _)| own == id).map(|(_, channel)| channel)
    }
}
