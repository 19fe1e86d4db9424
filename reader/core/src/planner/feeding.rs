//! Which tags can be fed. Incident power is linear in a tag's weight, so this needs no optimiser.

use super::{Pilots, Scenario};

/// Steps of golden-section search on the logarithm of the pilot power. They shrink its widest
/// range, ln 1e9 = 21, by 0.618²⁶, to 0.01 % of the power.
const SECTIONS: usize = 26;

/// Weights and pilots.
#[derive(Clone, Debug)]
pub struct Design {
    pub weights: Vec<f64>,
    pub pilots: Pilots,
}

/// The task of feeding some of a scenario's tags.
#[derive(Clone)]
pub struct Feeding<'a> {
    pub scenario: &'a Scenario,
    /// The tags that must be fed.
    pub tags: Vec<usize>,
    /// The weights, if they are not to be chosen.
    pub held_weights: Option<&'a [f64]>,
}

impl<'a> Feeding<'a> {
    pub fn of_all(scenario: &'a Scenario, held_weights: Option<&'a [f64]>) -> Self {
        Self { scenario, tags: (0..scenario.tags.len()).collect(), held_weights }
    }

    /// Gives up the costliest tags, one by one, until pilots of one of these lengths feed the rest.
    pub fn shed(&mut self, lengths: &[usize]) {
        let scenario = self.scenario;
        let power_w = self.max_min_supply(lengths[0]).1.pilots.power_w;
        let whole = vec![1.0; scenario.tags.len()];
        let pilots = Pilots { symbols: lengths[0], power_w };
        let best_w = scenario.assured_w(self.held_weights.unwrap_or(&whole), pilots);
        let cost = |tag: &usize| scenario.tags[*tag].least_incident_w / best_w[*tag];
        self.tags.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
        while !self.is_possible(lengths) && !self.tags.is_empty() {
            self.tags.pop();
        }
    }

    pub fn is_possible(&self, lengths: &[usize]) -> bool {
        lengths.iter().any(|&symbols| self.max_min_supply(symbols).0 >= 1.0)
    }

    /// The design with pilots of this length in which the worst-fed tag gets the largest multiple
    /// of its need, and that multiple.
    pub fn max_min_supply(&self, symbols: usize) -> (f64, Design) {
        const GOLDEN: f64 = 0.618_033_988_749_895;
        let (min_w, max_w) = self.scenario.pilot_powers_w(symbols).into_inner();
        let at = |log_w: f64| {
            let pilots = Pilots { symbols, power_w: log_w.exp().max(min_w).min(max_w) };
            let weights = self.held_weights.map_or_else(|| self.level_weights(pilots), Vec::from);
            let design = Design { weights, pilots };
            (self.level(&design), design)
        };
        let (mut near, mut far) = (min_w.ln(), max_w.ln());
        let mut inner = near + GOLDEN * (far - near);
        let mut best = at(inner);
        for _ in 0..if min_w < max_w { SECTIONS } else { 0 } {
            let probe = near + GOLDEN * (inner - near);
            let other = at(probe);
            if other.0 > best.0 {
                far = inner;
                inner = probe;
                best = other;
            } else {
                near = far;
                far = probe;
            }
        }
        best
    }

    /// The multiple of its need that the worst-fed tag gets.
    pub fn level(&self, design: &Design) -> f64 {
        let assured_w = self.scenario.assured_w(&design.weights, design.pilots);
        let level = |&tag: &usize| assured_w[tag] / self.scenario.tags[tag].least_incident_w;
        self.tags.iter().map(level).fold(f64::INFINITY, f64::min)
    }

    /// Water-filling: weight goes to the worst fed until all who have any are level.
    fn level_weights(&self, pilots: Pilots) -> Vec<f64> {
        let count = self.scenario.tags.len();
        let need_w = |tag: usize| self.scenario.tags[tag].least_incident_w;
        let [free_w, full_w] =
            [0.0, 1.0].map(|all| self.scenario.assured_w(&vec![all; count], pilots));
        // With one antenna weights do nothing; a trace of slope keeps the sums finite.
        let slope_w = |tag: usize| (full_w[tag] - free_w[tag]).max(1e-9 * free_w[tag]);
        let mut rising = self.tags.clone();
        let mut weights = vec![0.0; count];
        loop {
            let needs: f64 = rising.iter().map(|&tag| need_w(tag) / slope_w(tag)).sum();
            let frees: f64 = rising.iter().map(|&tag| free_w[tag] / slope_w(tag)).sum();
            let weight = |tag| ((1.0 + frees) / needs * need_w(tag) - free_w[tag]) / slope_w(tag);
            let before = rising.len();
            rising.retain(|&tag| weight(tag) > 0.0);
            if rising.len() == before {
                rising.iter().for_each(|&tag| weights[tag] = weight(tag));
                break;
            }
        }
        let sum: f64 = weights.iter().sum();
        if sum.is_normal() {
            return weights.iter().map(|weight| weight / sum).collect();
        }
        let sharing = |tag| self.tags.is_empty() || self.tags.contains(&tag);
        let sharers = (0..count).filter(|&tag| sharing(tag)).count() as f64;
        (0..count).map(|tag| f64::from(sharing(tag)) / sharers).collect()
    }
}
