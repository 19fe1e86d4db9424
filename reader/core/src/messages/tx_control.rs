//! What the transmitter is told to do.

use crate::planner::Pilots;
use crate::settings::{Settings, Weights};

/// Reaches the transmitter as one value, and so takes effect whole, between strides.
#[derive(Clone, Debug, PartialEq)]
pub struct TxControl {
    pub settings: Settings,
    /// The planner's weights, for the two max-min modes.
    pub planned_weights: Weights,
    pub pilots: Pilots,
    /// The most that leakage may bring to one receive antenna.
    pub leakage_limit_w: Option<f64>,
}
