//! Chooses the beam, for either link.

mod policy;
mod wake;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::adaptive::{self, AdaptiveBeam, Need, Target};
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_dsp::{Complex, MAX_TAGS};
use scatterbeam_hal::Time;

pub use policy::{BeamContext, BeamPolicy};

use self::wake::WakeSweep;
use crate::channel_state::ChannelState;
use crate::messages::TxControl;
use crate::params::BeamMode;
use crate::settings::Weights;
use crate::tags::{Presence, TagIndex};

/// The adaptive beam is solved for no more often than this, which bounds its CPU time. It is one
/// block of the default link, and under 1 % of the coherence time at 3 Hz of Doppler.
const UPDATE_PERIOD_S: f64 = 0.8e-3;
/// A missing tag needs more power than was estimated, so its need is multiplied by a *boost*, with
/// fast attack and slow decay. The three sizes are empirical, on the simulator's `realistic`
/// profile. This is the attack's time constant, which reaches the limit in 7 ms.
const BOOST_ATTACK_S: f64 = 4e-3;
/// 7.8 dB.
const MAX_BOOST: f64 = 6.0;
/// The decay's time constant, once the tag is heard or gone.
const BOOST_DECAY_S: f64 = 0.2;

pub struct Steering {
    rng: Xoshiro256PlusPlus,
    adaptive: AdaptiveBeam,
    /// The latest adaptive beam, with when and for what it was chosen.
    adaptive_beam: Vec<Complex>,
    chosen: Option<(Time, Budget)>,
    sample_rate_hz: f64,
    /// For each slot, its tag and its boost.
    boosts: Vec<(TagIndex, f64)>,
    policy: Option<Box<dyn BeamPolicy>>,
    wake_sweep: WakeSweep,
}

impl Steering {
    /// A sweep holds each beam for `dwell` samples: long enough for a cold tag to start and answer.
    pub fn new(
        csi: &ChannelState,
        sample_rate_hz: f64,
        dwell: Time,
        seed: u64,
        policy: Option<Box<dyn BeamPolicy>>,
    ) -> Self {
        let (rx, tx) = csi.leakage.shape();
        let tags = csi.slots.len();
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
            boosts: vec![(0, 1.0); tags],
            policy,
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
        if has_wake_sweep(control) {
            self.wake_sweep.sweep(time, csi, budget, &mut self.rng, beam);
        }
        Self::limit(control, csi, budget, beam);
    }

    /// The sweep of a link that asks for each wake-up beam itself. Half of the time, by chance, it
    /// turns `beam` into a new sweep. Returns whether it did, which needs power to spare.
    pub fn sweep_by_chance(
        &mut self,
        control: &TxControl,
        csi: &ChannelState,
        budget: Budget,
        beam: &mut [Complex],
    ) -> bool {
        if !has_wake_sweep(control) {
            return false;
        }
        let is_due: bool = self.rng.random();
        if !is_due {
            return false;
        }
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
            BeamMode::Manual => weighted_sum(csi, |tag| control.settings.weight(tag), budget, beam),
            BeamMode::MaxMinRate | BeamMode::MaxMinEnergy => {
                weighted_sum(csi, |tag| control.planned_weight(tag), budget, beam)
            }
            BeamMode::Policy => {
                let context = BeamContext {
                    time_s: time as f64 / self.sample_rate_hz,
                    channels: csi,
                    budget,
                    leakage_limit_w: control.leakage_limit_w,
                };
                let is_chosen = match &mut self.policy {
                    Some(own) if csi.served().next().is_some() => {
                        policy::ask(own.as_mut(), &context, beam)
                    }
                    _ => false,
                };
                if !is_chosen {
                    beam::omni(&mut self.rng, budget, beam);
                }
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
        // The margin keeps rounding from skipping an update that is exactly one period later.
        if age_s >= 0.999 * UPDATE_PERIOD_S || self.chosen.is_some_and(|(_, old)| old != budget) {
            self.chosen = Some((time, budget));
            self.update_boosts(csi, age_s);
            let targets =
                csi.slots.iter().zip(&self.boosts).filter(|(tag, _)| tag.is_served()).map(
                    |(tag, &(_, boost))| Target {
                        channel: &tag.channel,
                        need: boosted(tag.model.need(&tag.channel), boost),
                        priority: tag.model.priority,
                    },
                );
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

    fn update_boosts(&mut self, csi: &ChannelState, elapsed_s: f64) {
        for ((index, boost), tag) in self.boosts.iter_mut().zip(&csi.slots) {
            if *index != tag.index {
                *index = tag.index;
                *boost = 1.0;
            }
            *boost = match tag.presence {
                Presence::Missing => (*boost * (elapsed_s / BOOST_ATTACK_S).exp()).min(MAX_BOOST),
                _ => 1.0 + (*boost - 1.0) * (-elapsed_s / BOOST_DECAY_S).exp(),
            };
        }
    }
}

/// Omni's random phases reach every tag in time, and must not depend on any channel.
fn has_wake_sweep(control: &TxControl) -> bool {
    control.settings.mode != BeamMode::Omni
}

fn boosted(need: Need, boost: f64) -> Need {
    Need { safe_w: need.safe_w * boost, ..need }
}

/// The paper's beam over the tags that are there. The weight of one that has gone is shared out.
fn weighted_sum(
    csi: &ChannelState,
    weight: impl Fn(TagIndex) -> f64,
    budget: Budget,
    beam: &mut [Complex],
) {
    let mut weights: Weights = csi.served().map(|tag| weight(tag.index)).collect();
    if weights.iter().all(|&weight| weight == 0.0) {
        weights.fill(1.0);
    }
    beam::weighted_sum(csi.served().map(|tag| &tag.channel), &weights, budget, beam);
}
