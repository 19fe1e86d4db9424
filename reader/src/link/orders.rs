//! What the transmitter is told to do.

use arrayvec::ArrayVec;
use scatterbeam_dsp::{MAX_TAGS, detect, estimate};
use serde::{Deserialize, Serialize};

use crate::config::{BeamMode, Config};
use crate::planner::Pilots;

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
    pub fn new(config: &Config) -> Self {
        Self {
            mode: config.beam.mode,
            weights: config.weights().into_iter().collect(),
            estimator: config.receiver.estimator,
            detector: config.receiver.detector,
            tx_power_w: config.radio.tx_power_w,
            transmit: true,
        }
    }
}

/// Reaches the transmitter as one value, and so takes effect whole, between strides.
#[derive(Clone, Debug, PartialEq)]
pub struct Orders {
    pub settings: Settings,
    /// The planner's weights, for the two max-min modes.
    pub planned_weights: Weights,
    pub pilots: Pilots,
    /// The most that leakage may bring to one receive antenna.
    pub leakage_limit_w: Option<f64>,
}
