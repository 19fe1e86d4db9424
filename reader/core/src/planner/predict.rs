//! What given weights and pilots achieve.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::theory::{Analysis, Case, Fading, Incident, PerTag, Setup, Tangent};
use scatterbeam_dsp::units;
use serde::Serialize;

use super::{Pilots, Scenario};

const FADING_SEED: u64 = 1;

/// Weights and pilots, and what the model expects of them. Rates are in bit/symbol.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Plan {
    /// Whether every tag is fed.
    pub feasible: bool,
    /// ζ.
    pub weights: Vec<f64>,
    /// α.
    pub pilot_symbols: usize,
    /// On each antenna.
    pub pilot_power_w: f64,
    /// All antennas together, outside the pilots.
    pub beam_power_w: f64,
    /// The least `rate_lower`.
    pub min_rate: f64,
    /// Whether the rates come from Monte Carlo, for want of a closed form.
    pub monte_carlo: bool,
    pub tags: Vec<TagPlan>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct TagPlan {
    /// Whether it has its need even at the lower bound.
    pub fed: bool,
    /// How far the lower bound is under its need; zero if it is fed.
    pub shortfall_db: f64,
    pub harvest_w: f64,
    pub incident_w: f64,
    pub incident_lower_w: f64,
    pub incident_upper_w: f64,
    pub rate: f64,
    pub rate_lower: f64,
    pub rate_perfect_csi: f64,
    pub rate_omni: f64,
}

impl Plan {
    pub fn pilots(&self) -> Pilots {
        Pilots { symbols: self.pilot_symbols, power_w: self.pilot_power_w }
    }
}

/// What these weights, one for each tag, and these pilots achieve. Nothing is optimised.
pub fn predict(scenario: &Scenario, weights: &[f64], pilots: Pilots) -> Plan {
    Predictor::new(scenario).plan(weights, pilots)
}

impl Scenario {
    /// The paper's analysis under these pilots.
    pub fn analysis(&self, pilots: Pilots) -> Analysis {
        let setup = Setup {
            tx_antennas: self.tx_antennas,
            rx_antennas: self.rx_antennas,
            beam_w: self.beam_power_w(pilots),
            pilot_energy: self.slot_symbols(pilots.symbols) * pilots.power_w,
            noise_w: self.noise_w,
            tau: self.tau,
            estimator: self.estimator,
            detector: self.detector,
        };
        Analysis::new(setup, self.tags.iter().map(|tag| tag.path))
    }

    /// The analysis for the perfect-CSI benchmark, which sends no pilots.
    pub fn analysis_without_pilots(&self) -> Analysis {
        self.analysis(Pilots { symbols: 0, power_w: 0.0 })
    }

    /// The lower bound on the incident power that each tag lives on.
    pub(super) fn assured_w(&self, weights: &[f64], pilots: Pilots) -> PerTag {
        let analysis = self.analysis(pilots);
        let assured_w = |(tag, &weight)| {
            self.sustaining_w(pilots, tag, analysis.incident_w(Incident::Lower, tag, weight))
        };
        weights.iter().enumerate().map(assured_w).collect()
    }
}

/// Gives rates by the closed forms where they exist, and by Monte Carlo elsewhere.
pub(super) struct Predictor<'a> {
    pub scenario: &'a Scenario,
    fading: Option<Fading>,
    tangent: Option<Tangent>,
}

impl<'a> Predictor<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        Self { scenario, fading: None, tangent: None }
    }

    /// The lower bounds on the rates. If the point is `nearby` the last that was not, Monte Carlo
    /// is spared by following the tangent there.
    pub fn lower_rates(&mut self, weights: &[f64], pilots: Pilots, nearby: bool) -> PerTag {
        let share = self.scenario.data_share(pilots.symbols);
        let rates = self.rates(&self.scenario.analysis(pilots), Case::Lower, weights, nearby);
        rates.iter().map(|rate| rate * share).collect()
    }

    pub fn plan(&mut self, weights: &[f64], pilots: Pilots) -> Plan {
        let scenario = self.scenario;
        let analysis = scenario.analysis(pilots);
        let share = scenario.data_share(pilots.symbols);
        let lower = self.lower_rates(weights, pilots, false);
        let exact = self.rates(&analysis, Case::Exact, weights, false);
        let omni = self.rates(&analysis, Case::Omni, weights, false);
        let perfect =
            self.rates(&scenario.analysis_without_pilots(), Case::PerfectCsi, weights, false);
        let assured_w = scenario.assured_w(weights, pilots);
        let tag_plan = |index: usize| {
            let tag = &scenario.tags[index];
            let incident_w = |which| analysis.incident_w(which, index, weights[index]);
            let mean_w = scenario.sustaining_w(pilots, index, incident_w(Incident::Exact));
            TagPlan {
                fed: assured_w[index] >= tag.least_incident_w,
                shortfall_db: units::to_db(tag.least_incident_w / assured_w[index]).max(0.0),
                harvest_w: tag.harvest_w(mean_w),
                incident_w: incident_w(Incident::Exact),
                incident_lower_w: incident_w(Incident::Lower),
                incident_upper_w: incident_w(Incident::Upper),
                rate: exact[index] * share,
                rate_lower: lower[index],
                rate_perfect_csi: perfect[index],
                rate_omni: omni[index] * share,
            }
        };
        let tags: Vec<_> = (0..scenario.tags.len()).map(tag_plan).collect();
        Plan {
            feasible: tags.iter().all(|tag| tag.fed),
            weights: weights.to_vec(),
            pilot_symbols: pilots.symbols,
            pilot_power_w: pilots.power_w,
            beam_power_w: scenario.beam_power_w(pilots),
            min_rate: lower.into_iter().reduce(f64::min).unwrap_or(0.0),
            monte_carlo: self.fading.is_some(),
            tags,
        }
    }

    fn rates(&mut self, analysis: &Analysis, case: Case, weights: &[f64], nearby: bool) -> PerTag {
        analysis.rates(case, weights).unwrap_or_else(|| {
            let Scenario { rx_antennas, detector, ref tags, .. } = *self.scenario;
            let fading = self.fading.get_or_insert_with(|| {
                let mut rng = Xoshiro256PlusPlus::seed_from_u64(FADING_SEED);
                Fading::new(&mut rng, rx_antennas, tags.len(), detector)
            });
            let snrs = analysis.snrs(case, weights);
            self.tangent.take_if(|_| !nearby);
            self.tangent.get_or_insert_with(|| fading.at(&snrs)).rates(&snrs)
        })
    }
}
