//! What the running reader asks of the planner: the scenario as it has been learned.

use scatterbeam_dsp::detect;
use scatterbeam_dsp::units::to_db;

use crate::params::{BeamMode, Protocol, Setup, normalised_weights};
use crate::pipeline::RxState;
use crate::planner::{self, Pilots, Plan, Scenario};
use crate::settings::Settings;
use crate::tags::{Presence, TagEntry, TagIndex, TagModel};

/// A change of a path loss, or of the noise, that is worth a new plan: about the error of the
/// estimate over a few fades.
const MOVED_DB: f64 = 1.0;

#[derive(Clone)]
pub struct PlanRequest {
    /// With only the tags that are served.
    pub scenario: Scenario,
    /// Their rows in the table.
    pub rows: Vec<TagIndex>,
    pub settings: Settings,
}

impl PlanRequest {
    /// There is none until a tag's path loss is known.
    pub fn new(setup: &Setup, settings: &Settings, state: &RxState) -> Option<Self> {
        let is_served = |(_, tag): &(TagIndex, &TagEntry)| {
            tag.slot.is_some() && tag.presence != Presence::Gone && tag.mean_gain > 0.0
        };
        let served = state.tags.entries().iter().enumerate().filter(is_served);
        let tag = |(index, entry): (TagIndex, &TagEntry)| {
            let model = TagModel::of_row(setup, index);
            let (forward_gain, backward_gain) = model.hop_gains(entry.mean_gain);
            let tag = planner::Tag::new(
                model.harvester,
                model.consumption_w,
                forward_gain,
                backward_gain,
            );
            (index, tag)
        };
        let (rows, tags): (Vec<_>, _) = served.map(tag).unzip();
        let noise_w = state.counts.health.filter(|_| !rows.is_empty())?.noise_w;
        let configured = link_scenario(setup, noise_w, tags);
        let mut scenario = under(settings, &configured);
        if setup.link.protocol == Protocol::Gen2 {
            fit_to_gen2(&mut scenario);
        }
        Some(Self { scenario, rows, settings: settings.clone() })
    }

    pub fn has_moved_from(&self, last: &Self) -> bool {
        let tags = self.scenario.tags.iter().zip(&last.scenario.tags);
        let ratios = tags.map(|(new, old)| new.path.round_trip_gain() / old.path.round_trip_gain());
        let noise_ratio = self.scenario.noise_w / last.scenario.noise_w;
        ratios.chain([noise_ratio]).any(|ratio| to_db(ratio).abs() > MOVED_DB)
    }

    /// The served tags' weights, if the mode fixes them. The planner takes zeros to mean `omni`.
    pub fn fixed_weights(&self) -> Option<Vec<f64>> {
        match self.settings.mode {
            BeamMode::Omni => Some(vec![0.0; self.rows.len()]),
            BeamMode::Manual => Some(self.shared_out(|index| self.settings.weight(index))),
            _ => None,
        }
    }

    /// The served tags' weights scaled to sum to one, or equal if they are all zero.
    pub fn shared_out(&self, weight: impl Fn(TagIndex) -> f64) -> Vec<f64> {
        let given: Vec<_> = self.rows.iter().copied().map(weight).collect();
        let equal = |_| vec![1.0 / given.len() as f64; given.len()];
        normalised_weights(&given, given.len()).unwrap_or_else(equal)
    }

    pub fn solve(&self) -> Plan {
        if let Some(weights) = self.fixed_weights() {
            return planner::solve_pilots(&self.scenario, &weights);
        }
        let mut scenario = self.scenario.clone();
        // The paper's bounds know nothing of tracking, and would spend far too much on pilots.
        if matches!(self.settings.mode, BeamMode::Adaptive | BeamMode::Policy) {
            let Pilots { symbols, power_w } = plain_pilots(&scenario);
            scenario.pilot_symbols = Some(symbols);
            scenario.pilot_power_w = Some(power_w);
        }
        planner::solve(&scenario, self.settings.mode.into())
    }
}

/// The pilots to send until there is a plan.
pub fn first_pilots(setup: &Setup) -> Pilots {
    plain_pilots(&link_scenario(setup, 0.0, Vec::new()))
}

/// The `scenario` with the power and the receiver of `settings`.
pub fn under(settings: &Settings, scenario: &Scenario) -> Scenario {
    let pilot_scale = settings.pilot_scale(scenario.tx_power_w);
    Scenario {
        tx_power_w: settings.tx_power_w,
        pilot_power_w: scenario.pilot_power_w.map(|power_w| power_w * pilot_scale),
        estimator: settings.estimator,
        detector: settings.detector,
        ..scenario.clone()
    }
}

/// Whether Gen2 tags are too many to separate, and so answer in turn.
pub fn takes_turns(scenario: &Scenario) -> bool {
    scenario.slots >= scenario.rx_antennas
}

/// Gen2's probes stand for the shortest pilots, and take a small part of the time. For tags that
/// answer in turn, the bound of MRC is the nearest in closed form.
pub fn fit_to_gen2(scenario: &mut Scenario) {
    scenario.slots = scenario.tags.len();
    scenario.block_symbols = scenario.block_symbols.max(8 * scenario.slots * scenario.tx_antennas);
    let Pilots { symbols, power_w } = scenario.even_pilots();
    scenario.pilot_symbols = Some(symbols);
    scenario.pilot_power_w = Some(power_w);
    if takes_turns(scenario) {
        scenario.detector = detect::Kind::Mrc;
    }
}

fn link_scenario(setup: &Setup, noise_w: f64, tags: Vec<planner::Tag>) -> Scenario {
    let scenario = Scenario::new(setup, noise_w, tags);
    match setup.link.protocol {
        Protocol::Block => Scenario { link_overhead: true, ..scenario },
        Protocol::Gen2 => {
            Scenario { slots: 1, pilot_symbols: None, pilot_power_w: None, ..scenario }
        }
    }
}

/// The configured pilots, or else the shortest at the mean power.
fn plain_pilots(scenario: &Scenario) -> Pilots {
    let even = scenario.even_pilots();
    Pilots {
        symbols: scenario.pilot_symbols.unwrap_or(even.symbols),
        power_w: scenario.pilot_power_w.unwrap_or(even.power_w),
    }
}
