//! Chooses the beam, for either link.

mod wake;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::adaptive::{self, AdaptiveBeam, Need, Target};
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_dsp::{Complex, MAX_TAGS};
use scatterbeam_hal::Time;

use self::wake::WakeSweep;
use crate::channel_state::ChannelState;
use crate::messages::TxControl;
use crate::params::BeamMode;
use crate::settings::Weights;
use crate::tags::Presence;

/// The adaptive beam is chosen anew no more often than this.
const UPDATE_PERIOD_S: f64 = 0.8e-3;
/// A tag that falls silent needs more than was thought. Its need grows e-fold in this much silence,
const BOOST_RISE_S: f64 = 4e-3;
/// up to this factor,
const BOOST_LIMIT: f64 = 6.0;
/// and eases back with this time constant once it is heard or gone.
const BOOST_MEMORY_S: f64 = 0.2;

pub struct Steering {
    rng: Xoshiro256PlusPlus,
    adaptive: AdaptiveBeam,
    /// The latest adaptive beam, with when and for what it was chosen.
    adaptive_beam: Vec<Complex>,
    chosen: Option<(Time, Budget)>,
    sample_rate_hz: f64,
    /// How much more each tag has turned out to need than its channel suggests.
    boosts: Vec<f64>,
    wake_sweep: WakeSweep,
}

impl Steering {
    /// A sweep holds each beam for `dwell` samples: long enough for a cold tag to start and answer.
    pub fn new(csi: &ChannelState, sample_rate_hz: f64, dwell: Time, seed: u64) -> Self {
        let (rx, tx) = csi.leakage.shape();
        let tags = csi.tags.len();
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
            boosts: vec![1.0; tags],
            wake_sweep: WakeSweep::new(tx, sample_rate_hz, dwell),
        }
    }

    pub fn rng(&mut self) -> &mut Xoshiro256PlusPlus {
        &mut self.rng
    }

    /// Sets `beam` to the one that goes on the air at `time`, with a sweep whenever one is due.
    pub fn steer(
        &mut self,
        time: Time,
        control: &TxControl,
        csi: &ChannelState,
        budget: Budget,
        beam: &mut [Complex],
    ) {
        self.serve(time, control, csi, budget, beam);
        if control.settings.mode != BeamMode::Omni {
            self.wake_sweep.sweep(time, csi, budget, &mut self.rng, beam);
        }
        Self::limit(control, csi, budget, beam);
    }

    /// Makes a new sweep of `beam`, if the served tags can spare any power for one.
    pub fn sweep(&mut self, csi: &ChannelState, budget: Budget, beam: &mut [Complex]) -> bool {
        self.wake_sweep.draw(&mut self.rng);
        self.wake_sweep.divert(csi, budget, beam)
    }

    /// Keeps `beam` within the leakage limit.
    pub fn limit(control: &TxControl, csi: &ChannelState, budget: Budget, beam: &mut [Complex]) {
        if let Some(limit_w) = control.leakage_limit_w {
            adaptive::limit_leakage(beam, budget, (&csi.leakage, limit_w));
        }
    }

    /// Sets `beam` to that of the mode, for the tags that are there, before any sweep or limit.
    pub fn serve(
        &mut self,
        time: Time,
        control: &TxControl,
        csi: &ChannelState,
        budget: Budget,
        beam: &mut [Complex],
    ) {
        match control.settings.mode {
            BeamMode::Omni => beam::omni(&mut self.rng, budget, beam),
            BeamMode::Manual => weighted_sum(csi, &control.settings.weights, budget, beam),
            BeamMode::MaxMinRate | BeamMode::MaxMinEnergy => {
                weighted_sum(csi, &control.planned_weights, budget, beam)
            }
            BeamMode::Adaptive => self.adapt(time, control, csi, budget, beam),
        }
    }

    fn adapt(
        &mut self,
        time: Time,
        control: &TxControl,
        csi: &ChannelState,
        budget: Budget,
        beam: &mut [Complex],
    ) {
        let age_s = self
            .chosen
            .map_or(f64::MAX, |(chosen, _)| time.abs_diff(chosen) as f64 / self.sample_rate_hz);
        if age_s >= 0.999 * UPDATE_PERIOD_S || self.chosen.is_some_and(|(_, old)| old != budget) {
            self.chosen = Some((time, budget));
            self.learn_needs(csi, age_s);
            let targets = csi.served().map(|(index, tag)| Target {
                channel: &tag.channel,
                need: boosted(tag.model.need(&tag.channel), self.boosts[index]),
                priority: tag.model.priority,
            });
            let limit = control.leakage_limit_w.map(|limit_w| (&csi.leakage, limit_w));
            self.adaptive.update(
                targets,
                control.settings.detector,
                csi.noise_w,
                budget,
                limit,
                &mut self.adaptive_beam,
            );
        }
        beam.copy_from_slice(&self.adaptive_beam);
    }

    fn learn_needs(&mut self, csi: &ChannelState, elapsed_s: f64) {
        for (boost, tag) in self.boosts.iter_mut().zip(&csi.tags) {
            *boost = match tag.presence {
                Presence::Missing => (*boost * (elapsed_s / BOOST_RISE_S).exp()).min(BOOST_LIMIT),
                _ => 1.0 + (*boost - 1.0) * (-elapsed_s / BOOST_MEMORY_S).exp(),
            };
        }
    }
}

fn boosted(need: Need, boost: f64) -> Need {
    Need { safe_w: need.safe_w * boost, ..need }
}

/// The paper's beam over the tags that are there. The weight of one that has gone is shared out.
fn weighted_sum(csi: &ChannelState, weights: &[f64], budget: Budget, beam: &mut [Complex]) {
    let weight = |(index, _)| weights.get(index).copied().unwrap_or(0.0);
    let mut served: Weights = csi.served().map(weight).collect();
    if served.iter().all(|&weight| weight == 0.0) {
        served.fill(1.0);
    }
    beam::weighted_sum(csi.served().map(|(_, tag)| &tag.channel), &served, budget, beam);
}
