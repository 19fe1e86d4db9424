//! The search for a plan: whole pilot lengths outside, weights and pilot power inside.

use super::feeding::{Design, Feeding};
use super::predict::Predictor;
use super::sqp::{self, Values};
use super::{Pilots, Plan, Scenario};
use crate::params::BeamMode;

/// Goals are logarithms, so that any rate or power is as easy to solve for, times this.
const GOAL_SCALE: f64 = 10.0;
/// Weights under this are the solver's rounding, and become zero.
const MIN_WEIGHT: f64 = 1e-6;

/// What the worst-off tag is to have the most of, while every tag is fed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    MaxMinRate,
    MaxMinEnergy,
}

impl From<BeamMode> for Goal {
    fn from(mode: BeamMode) -> Self {
        if mode == BeamMode::MaxMinEnergy { Self::MaxMinEnergy } else { Self::MaxMinRate }
    }
}

/// The best plan. If not all tags can be fed, it serves as many as it can and gives the rest no
/// weight. If none can, it comes as near to feeding them all as it can.
pub fn solve(scenario: &Scenario, goal: Goal) -> Plan {
    search(scenario, goal, None)
}

/// The pilots that give the best weakest rate under these weights, one for each tag. Weights that
/// are all zero stand for no beam.
pub fn solve_pilots(scenario: &Scenario, weights: &[f64]) -> Plan {
    search(scenario, Goal::MaxMinRate, Some(weights))
}

fn search(scenario: &Scenario, goal: Goal, held_weights: Option<&[f64]>) -> Plan {
    let mut lengths = scenario.pilot_lengths();
    let everyone = Feeding::of_all(scenario, held_weights);
    let mut feeding = everyone.clone();
    feeding.shed(&lengths);
    let mut predictor = Predictor::new(scenario);
    let served = if held_weights.is_some() { everyone.tags.clone() } else { feeding.tags.clone() };
    if served.is_empty() {
        let (_, design) = everyone.max_min_supply(lengths[0]);
        return predictor.plan(&design.weights, design.pilots);
    }
    lengths.retain(|&symbols| feeding.is_possible(&[symbols]));
    if goal == Goal::MaxMinEnergy {
        // Harvest puts no price on time, so it would squeeze the beam into the shortest burst.
        lengths.truncate(1);
    }
    let mut search = Search { feeding, served, goal, predictor };
    let design = search.over_lengths(&lengths);
    search.predictor.plan(&design.weights, design.pilots)
}

struct Search<'a> {
    feeding: Feeding<'a>,
    /// The tags whose goal counts, and who share the weights.
    served: Vec<usize>,
    goal: Goal,
    predictor: Predictor<'a>,
}

impl Search<'_> {
    /// Pattern search from the shortest pilots: the step doubles after a gain, and else halves.
    fn over_lengths(&mut self, lengths: &[usize]) -> Design {
        let mut tried = vec![false; lengths.len()];
        tried[0] = true;
        let (mut position, mut best) = (0_usize, self.at_length(lengths[0], None));
        let mut step = 1;
        while step > 0 {
            let mut gained = false;
            for next in [Some(position + step), position.checked_sub(step)].into_iter().flatten() {
                if !gained && tried.get(next) == Some(&false) {
                    tried[next] = true;
                    let other = self.at_length(lengths[next], Some(&best.1));
                    if other.0 > best.0 {
                        position = next;
                        best = other;
                        gained = true;
                    }
                }
            }
            step = if gained { 2 * step } else { step / 2 };
        }
        best.1
    }

    /// The best design with pilots of this length: from a `neighbour`'s, or from several starts.
    fn at_length(&mut self, symbols: usize, neighbour: Option<&Design>) -> (f64, Design) {
        let (_, safest) = self.feeding.max_min_supply(symbols);
        let (min_w, max_w) = self.feeding.scenario.pilot_powers_w(symbols).into_inner();
        let even = vec![1.0 / self.served.len() as f64; safest.weights.len()];
        let start = |weights: &[f64], power_w: f64| Design {
            weights: weights.to_vec(),
            pilots: Pilots { symbols, power_w },
        };
        let starts = match neighbour {
            Some(design) => vec![start(&design.weights, design.pilots.power_w)],
            None => vec![
                start(&safest.weights, 0.5 * max_w),
                start(&even, 0.05 * max_w),
                start(&safest.weights, min_w),
            ],
        };
        let goals = self.goals(&safest, false);
        let mut best = (goals.into_iter().fold(f64::INFINITY, f64::min), safest.clone());
        // The safest design is sure to feed the tags, so it is the last resort as a start too.
        for (index, start) in starts.iter().chain([&safest]).enumerate() {
            let is_needed = index < starts.len() || best.1.pilots == safest.pilots;
            let found = if is_needed { self.refine(start) } else { None };
            if let Some(found) = found.filter(|found| found.0 > best.0) {
                best = found;
            }
        }
        best
    }

    /// Runs the optimiser. Its variables are the weights of all served tags but the last, who gets
    /// the rest, and the logarithm of the pilot power; less whatever is held.
    fn refine(&mut self, start: &Design) -> Option<(f64, Design)> {
        let (scenario, held_weights) = (self.feeding.scenario, self.feeding.held_weights);
        let symbols = start.pilots.symbols;
        let (min_w, max_w) = scenario.pilot_powers_w(symbols).into_inner();
        let (&last, others) = self.served.split_last()?;
        let free = if held_weights.is_some() { Vec::new() } else { others.to_vec() };
        let mut point: Vec<_> =
            free.iter().map(|&tag| start.weights[tag].clamp(0.0, 1.0)).collect();
        let mut bounds = vec![(0.0, 1.0); free.len()];
        if min_w < max_w {
            point.push(start.pilots.power_w.clamp(min_w, max_w).ln());
            bounds.push((min_w.ln(), max_w.ln()));
        }
        let design = |point: &[f64]| {
            let mut weights = vec![0.0; scenario.tags.len()];
            free.iter().zip(point).for_each(|(&tag, weight)| weights[tag] = *weight);
            weights[last] = 1.0 - weights.iter().sum::<f64>();
            let power_w = point.get(free.len()).map_or(max_w, |log_w| log_w.exp());
            Design {
                weights: held_weights.map_or(weights, Vec::from),
                pilots: Pilots { symbols, power_w },
            }
        };
        let values = |point: &[f64], nearby| {
            let design = design(point);
            let mut limits = self.margins(&design);
            limits.extend((!free.is_empty()).then_some(design.weights[last]));
            Values { goals: self.goals(&design, nearby), limits }
        };
        let (score, point) = sqp::max_min(values, &point, &bounds)?;
        let mut found = design(&point);
        found.pilots.power_w = found.pilots.power_w.max(min_w).min(max_w);
        let tidied = Design { weights: tidy(&found.weights), ..found };
        let is_tidy_fed = held_weights.is_none() && self.feeding.level(&tidied) >= 1.0;
        Some((score, if is_tidy_fed { tidied } else { found }))
    }

    fn goals(&mut self, design: &Design, nearby: bool) -> Vec<f64> {
        let scenario = self.feeding.scenario;
        let amounts = match self.goal {
            Goal::MaxMinRate => self.predictor.lower_rates(&design.weights, design.pilots, nearby),
            Goal::MaxMinEnergy => {
                let assured_w = scenario.assured_w(&design.weights, design.pilots);
                scenario.tags.iter().zip(assured_w).map(|(tag, w)| tag.harvest_w(w)).collect()
            }
        };
        self.served.iter().map(|&tag| GOAL_SCALE * logarithm(amounts[tag])).collect()
    }

    /// How far each tag that must be fed is above its need, in nepers.
    fn margins(&self, design: &Design) -> Vec<f64> {
        let scenario = self.feeding.scenario;
        let assured_w = scenario.assured_w(&design.weights, design.pilots);
        let need_w = |tag: usize| scenario.tags[tag].least_incident_w;
        let needy = self.feeding.tags.iter().filter(|&&tag| need_w(tag) > 0.0);
        needy.map(|&tag| logarithm(assured_w[tag] / need_w(tag))).collect()
    }
}

/// A logarithm that is finite even where the solver strays out of the model's range.
fn logarithm(value: f64) -> f64 {
    if value > 0.0 { value.min(f64::MAX).ln() } else { f64::MIN_POSITIVE.ln() }
}

fn tidy(weights: &[f64]) -> Vec<f64> {
    let kept = weights.iter().map(|&weight| if weight < MIN_WEIGHT { 0.0 } else { weight });
    let sum: f64 = kept.clone().sum();
    kept.map(|weight| weight / sum).collect()
}
