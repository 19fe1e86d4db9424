//! `[plan]`

use scatterbeam_dsp::rectifier::Rectifier;
use serde::{Deserialize, Serialize};

use super::check::{Problem, within};

/// How the planner counts rate and harvest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PlanModel {
    /// Counts the time and energy that pilots take, and obeys the peak power.
    #[default]
    Physical,
    /// The formulas as printed.
    Paper,
}

/// What the planner assumes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PlanParams {
    /// The model of offline plans. A running reader plans for its link as it goes on the air.
    pub model: PlanModel,
    /// τ, as a share of β.
    pub tau: f64,
    /// The noise of offline plans. A running reader measures it.
    pub noise_dbm: Option<f64>,
    /// What the tags are taken to have, in plans, in the adaptive beam and in harvest estimates.
    pub rectifier: Rectifier,
}

impl Default for PlanParams {
    fn default() -> Self {
        Self {
            model: PlanModel::Physical,
            tau: 0.01,
            noise_dbm: None,
            rectifier: Rectifier::Linear,
        }
    }
}

impl PlanParams {
    pub(super) fn check(&self) -> Result<(), Problem> {
        within("plan.tau", self.tau, 1e-15..=100.0)?;
        within("plan.noise_dbm", self.noise_dbm, -300.0..=100.0)
    }
}
