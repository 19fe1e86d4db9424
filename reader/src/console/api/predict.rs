//! `POST /api/v1/predict`: what the model expects of a change, on the learned path losses.

use axum::Json;
use axum::extract::State;
use serde::Serialize;

use super::{Object, Refusal, Shared};
use crate::config::Protocol;
use crate::session::{Change, Snapshot};
use scatterbeam_core::params::{BeamMode, normalised_weights};
use scatterbeam_core::planner::{self, Pilots, Plan, Scenario};
use scatterbeam_core::settings::Settings;

#[derive(Default, Serialize)]
pub struct Prediction {
    /// The tags that are heard. Of the others nothing is known.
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

pub async fn predict(
    State(app): Shared,
    Object(change): Object<Change>,
) -> Result<Json<Prediction>, Refusal> {
    let prediction = app.clone().in_turn(&app.predicting, move |app| {
        let snapshot = app.snapshot();
        let settings = change.applied_to(
            &snapshot.orders.settings,
            &app.config,
            snapshot.status.live.tags.len(),
        );
        Ok(Prediction::new(&snapshot, &settings.map_err(Refusal::invalid)?))
    });
    prediction.await.map(Json)
}

impl Prediction {
    fn new(snapshot: &Snapshot, settings: &Settings) -> Self {
        let Some(question) = snapshot.question.as_ref().filter(|_| settings.transmit) else {
            return Self::default();
        };
        let (scenario, plan) = plan(snapshot, &question.scenario, &question.places, settings);
        let (ids, share) = (snapshot.tag_ids(), scenario.data_share(plan.pilot_symbols));
        let has_rates = !take_turns(snapshot, &scenario);
        let is_omni = settings.mode == BeamMode::Omni;
        let tag = |(index, &place): (usize, &usize)| {
            let tag = &plan.tags[index];
            TagPrediction {
                id: ids[place].into(),
                weight: plan.weights[index],
                rate: has_rates.then(|| if is_omni { tag.rate_omni } else { tag.rate } / share),
                harvest_uw: 1e6 * tag.harvest_w,
                fed: tag.fed,
            }
        };
        Self { tags: question.places.iter().enumerate().map(tag).collect() }
    }
}

/// The adaptive beam has no model. The max-min-rate plan stands in for it.
fn plan(
    snapshot: &Snapshot,
    learned: &Scenario,
    places: &[usize],
    settings: &Settings,
) -> (Scenario, Plan) {
    let orders = &snapshot.orders;
    let is_gen2 = snapshot.status.live.protocol == Protocol::Gen2;
    let share = settings.share_of(learned.tx_power_w);
    let scenario = Scenario {
        tx_power_w: settings.tx_power_w,
        pilot_power_w: learned.pilot_power_w.map(|power_w| power_w * share),
        estimator: settings.estimator,
        detector: if take_turns(snapshot, learned) { learned.detector } else { settings.detector },
        ..learned.clone()
    };
    let pilots = Pilots {
        symbols: scenario.pilot_symbols.unwrap_or(orders.pilots.symbols),
        power_w: scenario.pilot_power_w.unwrap_or(orders.pilots.power_w * share),
    };
    let is_planned = !is_gen2 && snapshot.status.summary.plan.is_some();
    let among_heard = |weights: &[f64]| {
        let given: Vec<_> =
            places.iter().map(|&place| *weights.get(place).unwrap_or(&0.0)).collect();
        normalised_weights(&given, given.len())
            .unwrap_or_else(|_| vec![1.0 / given.len() as f64; given.len()])
    };
    let plan = match settings.mode {
        BeamMode::Omni => planner::predict(&scenario, &vec![0.0; places.len()], pilots),
        BeamMode::Manual => planner::predict(&scenario, &among_heard(&settings.weights), pilots),
        _ if *settings == orders.settings && is_planned => {
            planner::predict(&scenario, &among_heard(&orders.planned_weights), pilots)
        }
        mode => planner::solve(&scenario, mode.into()),
    };
    (scenario, plan)
}

/// Gen2 tags that are too many to separate answer in turn, which the model's rates leave out.
fn take_turns(snapshot: &Snapshot, scenario: &Scenario) -> bool {
    snapshot.status.live.protocol == Protocol::Gen2 && scenario.slots >= scenario.rx_antennas
}
