//! Chooses the beam, for either link.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::adaptive::{self, AdaptiveBeam, Need, Target};
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_dsp::{Complex, MAX_TAGS};
use scatterbeam_hal::Time;

use super::knowledge::{Knowledge, KnownTag, Presence};
use super::wake::Waker;
use super::{Orders, Weights};
use crate::config::BeamMode;

/// The adaptive beam is chosen anew no more often than this.
const UPDATE_PERIOD_S: f64 = 0.8e-3;
/// A tag that falls silent needs more than was thought. Its need grows by this factor each time,
const BOOST_STEP: f64 = 1.4;
/// up to this much,
const BOOST_LIMIT: f64 = 4.0;
/// and then eases back with this time constant.
const BOOST_MEMORY_S: f64 = 0.5;

pub struct Steering {
    rng: Xoshiro256PlusPlus,
    adaptive: AdaptiveBeam,
    /// The latest adaptive beam, with when and for what it was chosen.
    adaptive_beam: Vec<Complex>,
    chosen: Option<(Time, Budget)>,
    sample_rate_hz: f64,
    appetites: Vec<Appetite>,
    waker: Waker,
}

/// How much more a tag has turned out to need than its channel suggests.
#[derive(Clone, Copy)]
struct Appetite {
    boost: f64,
    presence: Presence,
}

impl Appetite {
    fn need(self, tag: &KnownTag) -> Need {
        let need = tag.model.need(&tag.channel);
        Need { safe_w: need.safe_w * self.boost, ..need }
    }
}

impl Steering {
    /// A sweep holds each beam for `dwell` samples: long enough for a cold tag to start and answer.
    pub fn new(knowledge: &Knowledge, sample_rate_hz: f64, dwell: Time, seed: u64) -> Self {
        let (rx, tx) = knowledge.leakage.shape();
        let tags = knowledge.tags.len();
        Self {
            // Long-jumped, so that it shares no draws with a simulator that has the same seed.
            rng: {
                let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
                rng.long_jump();
                rng
            },
            adaptive: AdaptiveBeam::new(rx, tx, tags.min(MAX_TAGS)),
            adaptive_beam: vec![Complex::ZERO; tx],
            chosen: None,
            sample_rate_hz,
            appetites: vec![Appetite { boost: 1.0, presence: Presence::Gone }; tags],
            waker: Waker::new(tx, sample_rate_hz, dwell),
        }
    }

    pub fn rng(&mut self) -> &mut Xoshiro256PlusPlus {
        &mut self.rng
    }

    /// Sets `beam` to the one that goes on the air at `time`, with a sweep whenever one is due.
    pub fn steer(
        &mut self,
        time: Time,
        orders: &Orders,
        knowledge: &Knowledge,
        budget: Budget,
        beam: &mut [Complex],
    ) {
        self.serve(time, orders, knowledge, budget, beam);
        if orders.settings.mode != BeamMode::Omni {
            self.waker.sweep(time, knowledge, budget, &mut self.rng, beam);
        }
        Self::limit(orders, knowledge, budget, beam);
    }

    /// Makes a new sweep of `beam`, if the served tags can spare any power for one.
    pub fn sweep(&mut self, knowledge: &Knowledge, budget: Budget, beam: &mut [Complex]) -> bool {
        self.waker.draw(&mut self.rng);
        self.waker.divert(knowledge, budget, beam)
    }

    /// Keeps `beam` within the leakage limit.
    pub fn limit(orders: &Orders, knowledge: &Knowledge, budget: Budget, beam: &mut [Complex]) {
        if let Some(limit_w) = orders.leakage_limit_w {
            adaptive::limit_leakage(beam, budget, (&knowledge.leakage, limit_w));
        }
    }

    /// Sets `beam` to that of the mode, for the tags that are there, before any sweep or limit.
    pub fn serve(
        &mut self,
        time: Time,
        orders: &Orders,
        knowledge: &Knowledge,
        budget: Budget,
        beam: &mut [Complex],
    ) {
        match orders.settings.mode {
            BeamMode::Omni => beam::omni(&mut self.rng, budget, beam),
            BeamMode::Manual => weighted_sum(knowledge, &orders.settings.weights, budget, beam),
            BeamMode::MaxMinRate | BeamMode::MaxMinEnergy => {
                weighted_sum(knowledge, &orders.planned_weights, budget, beam)
            }
            BeamMode::Adaptive => self.adapt(time, orders, knowledge, budget, beam),
        }
    }

    fn adapt(
        &mut self,
        time: Time,
        orders: &Orders,
        knowledge: &Knowledge,
        budget: Budget,
        beam: &mut [Complex],
    ) {
        let age_s = self
            .chosen
            .map_or(f64::MAX, |(chosen, _)| time.abs_diff(chosen) as f64 / self.sample_rate_hz);
        if age_s >= 0.999 * UPDATE_PERIOD_S || self.chosen.is_some_and(|(_, old)| old != budget) {
            self.chosen = Some((time, budget));
            self.learn_appetites(knowledge, age_s);
            let targets = knowledge.served().map(|(index, tag)| Target {
                channel: &tag.channel,
                need: self.appetites[index].need(tag),
                priority: tag.model.priority,
            });
            let limit = orders.leakage_limit_w.map(|limit_w| (&knowledge.leakage, limit_w));
            self.adaptive.update(
                targets,
                orders.settings.detector,
                knowledge.noise_w,
                budget,
                limit,
                &mut self.adaptive_beam,
            );
        }
        beam.copy_from_slice(&self.adaptive_beam);
    }

    fn learn_appetites(&mut self, knowledge: &Knowledge, elapsed_s: f64) {
        let kept = (-elapsed_s / BOOST_MEMORY_S).exp();
        for (appetite, tag) in self.appetites.iter_mut().zip(&knowledge.tags) {
            let fell_silent =
                appetite.presence == Presence::Heard && tag.presence == Presence::Missing;
            let eased = 1.0 + (appetite.boost - 1.0) * kept;
            let boost = if fell_silent { (eased * BOOST_STEP).min(BOOST_LIMIT) } else { eased };
            *appetite = Appetite { boost, presence: tag.presence };
        }
    }
}

/// The paper's beam over the tags that are there. The weight of one that has gone is shared out.
fn weighted_sum(knowledge: &Knowledge, weights: &[f64], budget: Budget, beam: &mut [Complex]) {
    let weight = |(index, _)| weights.get(index).copied().unwrap_or(0.0);
    let mut served: Weights = knowledge.served().map(weight).collect();
    if served.iter().all(|&weight| weight == 0.0) {
        served.fill(1.0);
    }
    beam::weighted_sum(knowledge.served().map(|(_, tag)| &tag.channel), &served, budget, beam);
}
