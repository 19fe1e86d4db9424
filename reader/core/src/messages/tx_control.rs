//! What the transmitter is told to do.

use arrayvec::ArrayVec;
use scatterbeam_dsp::MAX_TAGS;

use crate::planner::Pilots;
use crate::settings::Settings;
use crate::tags::TagIndex;

/// The planner's ζ for each tag that it planned for.
pub type PlannedWeights = ArrayVec<(TagIndex, f64), MAX_TAGS>;

/// Reaches the transmitter as one value, and so takes effect whole, between buffers.
#[derive(Clone, Debug, PartialEq)]
pub struct TxControl {
    /// Counts the operator's changes, so that each can be acknowledged.
    pub change: u64,
    pub settings: Settings,
    /// For the two max-min modes.
    pub planned_weights: PlannedWeights,
    pub pilots: Pilots,
    /// The most that leakage may bring to one receive antenna.
    pub leakage_limit_w: Option<f64>,
}

impl TxControl {
    /// What to send until there is a plan.
    pub fn new(settings: Settings, pilots: Pilots) -> Self {
        let planned_weights = PlannedWeights::new();
        Self { change: 0, settings, planned_weights, pilots, leakage_limit_w: None }
    }

    /// Zero for a tag that was not there when the plan was made.
    pub fn planned_weight(&self, tag: TagIndex) -> f64 {
        let planned = self.planned_weights.iter().find(|(index, _)| *index == tag);
        planned.map_or(0.0, |(_, weight)| *weight)
    }
}
