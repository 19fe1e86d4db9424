//! What an operator may change while the reader runs.

use arrayvec::ArrayVec;
use scatterbeam_dsp::{MAX_TAGS, detect, estimate};
use serde::{Deserialize, Serialize};

use crate::params::{BeamMode, Setup};

/// ζ: one for each tag, summing to one.
pub type Weights = ArrayVec<f64, MAX_TAGS>;

/// What an operator may change while the reader runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub mode: BeamMode,
    /// For `manual`.
    pub weights: Weights,
    pub estimator: estimate::Method,
    pub detector: detect::Kind,
    pub tx_power_w: f64,
    pub transmit: bool,
}

impl Settings {
    pub fn new(setup: &Setup) -> Self {
        Self {
            mode: setup.beam.mode,
            weights: setup.weights().into_iter().collect(),
            estimator: setup.receiver.estimator,
            detector: setup.receiver.detector,
            tx_power_w: setup.radio.tx_power_w,
            transmit: true,
        }
    }
}

impl Settings {
    /// The factor, at most one, by which pilots that suited `tx_power_w` follow these settings.
    pub fn share_of(&self, tx_power_w: f64) -> f64 {
        (self.tx_power_w / tx_power_w).min(1.0)
    }
}
