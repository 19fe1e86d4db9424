//! What the sample path reports for the event log. It may be lost, so no state depends on it.

use scatterbeam_hal::{Fault, Time};

use super::{ModeChoice, Read};
use crate::settings::Settings;
use crate::tags::{Frame, Presence, TagId, TagIndex};

#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "a box would allocate on the sample path")]
pub enum Telemetry {
    Frame(TagIndex, TagId, Frame),
    /// What a Gen2 tag's good frame held beside its payload.
    Read(TagId, Read),
    Presence(TagId, Presence),
    /// The Gen2 link's mode was chosen.
    Mode(ModeChoice),
    /// A block or a command was sent, but what came back was incomplete or corrupt.
    Discarded,
    /// The delay from transmit to receive was measured anew.
    Aligned {
        delay_samples: i64,
    },
    /// These settings are on the air.
    Settings(Settings),
    Fault(Fault),
    /// The receive gain has changed; `None` if it should have gone lower and could not.
    Gain {
        full_scale_w: Option<f64>,
    },
}

/// Telemetry, and when it happened.
pub type Stamped = (Time, Telemetry);
