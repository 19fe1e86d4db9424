//! What the model expects of a change, on the learned path losses.

use serde::Serialize;

use super::plan_request::{self, PlanRequest};
use super::snapshot::Snapshot;
use crate::params::{BeamMode, Protocol};
use crate::planner::{self, Pilots};
use crate::settings::Settings;

#[derive(Default, Serialize)]
pub struct Prediction {
    /// The tags that are served. Of the others nothing is known.
    tags: Vec<TagPrediction>,
}

#[derive(Serialize)]
struct TagPrediction {
    id: String,
    weight: f64,
    /// In bit/symbol while the tag sends, as the measured rate is. None if the tags take turns.
    rate: Option<f64>,
    harvest_uw: f64,
    /// Whether the harvest covers its need, even at the model's lower bound.
    fed: bool,
}

impl Prediction {
    /// The adaptive beam has no model, and nor has a policy. The max-min-rate plan stands in.
    pub(crate) fn new(snapshot: &Snapshot, settings: Settings) -> Self {
        let Some(learned) = snapshot.learned.as_ref().filter(|_| settings.transmit) else {
            return Self::default();
        };
        let Snapshot { status, control, .. } = snapshot;
        let is_gen2 = status.protocol == Protocol::Gen2;
        let mut scenario = plan_request::under(&settings, &learned.scenario);
        if is_gen2 {
            plan_request::fit_to_gen2(&mut scenario);
        }
        let request = PlanRequest { scenario, rows: learned.rows.clone(), settings };
        let PlanRequest { scenario, rows, settings } = &request;

        let pilot_scale = settings.pilot_scale(learned.scenario.tx_power_w);
        let pilots = Pilots {
            symbols: scenario.pilot_symbols.unwrap_or(control.pilots.symbols),
            power_w: scenario.pilot_power_w.unwrap_or(control.pilots.power_w * pilot_scale),
        };
        let is_planned = !is_gen2 && status.summary.plan.is_some() && *settings == control.settings;
        let planned = || is_planned.then(|| request.shared_out(|tag| control.planned_weight(tag)));
        let plan = match request.fixed_weights().or_else(planned) {
            Some(weights) => planner::predict(scenario, &weights, pilots),
            None => planner::solve(scenario, settings.mode.into()),
        };

        let has_rates = !(is_gen2 && plan_request::takes_turns(scenario));
        let data_share = scenario.data_share(plan.pilot_symbols);
        let tag = |(served, &row): (usize, &usize)| {
            let tag = &plan.tags[served];
            let rate = if settings.mode == BeamMode::Omni { tag.rate_omni } else { tag.rate };
            TagPrediction {
                id: status.summary.tags[row].id.clone(),
                weight: plan.weights[served],
                rate: has_rates.then_some(rate / data_share),
                harvest_uw: 1e6 * tag.harvest_w,
                fed: tag.fed,
            }
        };
        Self { tags: rows.iter().enumerate().map(tag).collect() }
    }
}
