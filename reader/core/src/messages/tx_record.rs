//! All that a receiver, live or replayed, is told beside its samples. Recordings store these.

use scatterbeam_dsp::{detect, estimate};
use scatterbeam_hal::{Fault, Time};
use serde::{Deserialize, Serialize};

use super::{Burst, Exchange, ModeChoice};
use crate::settings::Settings;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(clippy::large_enum_variant, reason = "a box would allocate on the sample path")]
pub enum TxRecord {
    /// A block went on the air.
    Block(Burst),
    /// A Gen2 command did.
    Gen2(Exchange),
    Gen2Mode(ModeChoice),
    /// These settings hold from `time` on.
    Settings {
        time: Time,
        settings: Settings,
    },
    Fault {
        time: Time,
        fault: Fault,
    },
}

impl TxRecord {
    /// Overrules how what was sent is to be received.
    pub fn receive_with(
        &mut self,
        estimator: Option<estimate::Method>,
        detector: Option<detect::Kind>,
    ) {
        let (old_estimator, old_detector) = match self {
            Self::Block(burst) => (&mut burst.estimator, &mut burst.detector),
            Self::Settings { settings, .. } => (&mut settings.estimator, &mut settings.detector),
            Self::Gen2(exchange) => (&mut exchange.estimator, &mut exchange.detector),
            Self::Fault { .. } | Self::Gen2Mode(_) => return,
        };
        *old_estimator = estimator.unwrap_or(*old_estimator);
        *old_detector = detector.unwrap_or(*old_detector);
    }

    pub fn time(&self) -> Time {
        match self {
            Self::Block(burst) => burst.start,
            Self::Gen2(exchange) => exchange.start,
            Self::Gen2Mode(choice) => choice.time,
            Self::Settings { time, .. } | Self::Fault { time, .. } => *time,
        }
    }
}

#[cfg(test)]
mod tests;
