//! Chooses the beam, for either link.

mod boost;
mod dwell;
mod policy;
mod state;
mod tag_beams;
mod wake;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::Complex;
use scatterbeam_dsp::adaptive::{self, Target};
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_hal::Time;

pub use policy::{BeamContext, BeamPolicy};
pub use state::{BeamState, PilotLimit};
pub use tag_beams::{TagBeamTable, TagKey};

use crate::channel_state::ChannelState;
use crate::messages::TxControl;
use crate::params::BeamMode;
use crate::settings::Weights;
use crate::tags::TagIndex;

/// The adaptive beam is solved for no more often than this, which bounds its CPU time. It is one
/// block of the default link, and under 1 % of the coherence time at 3 Hz of Doppler.
const UPDATE_PERIOD_S: f64 = 0.8e-3;

pub struct Steering {
    rng: Xoshiro256PlusPlus,
    policy: Option<Box<dyn BeamPolicy>>,
    sample_rate_hz: f64,
    /// At the frequency that is on the air.
    pub learned: BeamState,
}

impl Steering {
    pub fn new(
        learned: BeamState,
        sample_rate_hz: f64,
        seed: u64,
        policy: Option<Box<dyn BeamPolicy>>,
    ) -> Self {
        // Long-jumped, so that it shares no draws with a simulator that has the same seed.
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        rng.long_jump();
        Self { rng, policy, sample_rate_hz, learned }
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
            self.learned.wake_sweep.sweep(time, csi, budget, &mut self.rng, beam);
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
        self.learned.wake_sweep.draw(&mut self.rng);
        self.learned.wake_sweep.divert(csi, budget, beam)
    }

    /// Sets `beam` to a sweep that spares no power for the served tags.
    pub fn sweep_at_full_power(&mut self, budget: Budget, beam: &mut [Complex]) {
        self.learned.wake_sweep.next_of_set(&mut self.rng, budget, beam);
    }

    /// While no tag at all is there, such a link too holds some sweeps for longer. Returns whether it
    /// has replaced the new sweep in `beam` by the last.
    pub fn hold_sweep(
        &mut self,
        time: Time,
        control: &TxControl,
        csi: &ChannelState,
        beam: &mut [Complex],
    ) -> bool {
        has_wake_sweep(control) && self.learned.wake_sweep.hold(time, csi, beam)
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
        let BeamState { adaptive, adaptive_beam, chosen, boosts, .. } = &mut self.learned;
        let age_s =
            chosen.map_or(f64::MAX, |(then, _)| time.abs_diff(then) as f64 / self.sample_rate_hz);
        // The margin keeps rounding from skipping an update that is exactly one period later.
        if age_s >= 0.999 * UPDATE_PERIOD_S || chosen.is_some_and(|(_, old)| old != budget) {
            *chosen = Some((time, budget));
            boosts.update(csi, age_s);
            let served = csi.slots.iter().enumerate().filter(|(_, tag)| tag.is_served());
            let targets = served.map(|(slot, tag)| Target {
                channel: &tag.channel,
                need: boosts.apply(slot, tag.model.need(&tag.channel)),
                priority: tag.model.priority,
            });
            let limit = control.leakage_limit_w.map(|limit_w| (&csi.leakage, limit_w));
            let detector = control.settings.detector;
            adaptive.update(targets, detector, csi.noise_w, budget, limit, adaptive_beam);
        }
        beam.copy_from_slice(adaptive_beam);
    }
}

/// Omni's random phases reach every tag in time, and must not depend on any channel.
fn has_wake_sweep(control: &TxControl) -> bool {
    control.settings.mode != BeamMode::Omni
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
