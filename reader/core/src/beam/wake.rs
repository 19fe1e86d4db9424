//! The wake-up sweep, for tags that have no power to answer and so no channel to steer by.
//!
//! It sends the power that the served tags can spare in a random direction in their null space.

use std::f64::consts::TAU;

use rand::Rng;
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_dsp::{Complex, Vector, random};
use scatterbeam_hal::Time;

use super::dwell::DwellSchedule;
use crate::channel_state::ChannelState;

/// For this long after a tag goes, when it is likeliest to be near, every second dwell is a sweep:
/// about 200 directions at the default dwell of 2.4 ms. Later one in 16 is, or 26 a second.
const FAST_SWEEP_S: f64 = 1.0;
const FAST_PERIOD_DWELLS: Time = 2;
const SLOW_PERIOD_DWELLS: Time = 16;
/// The least share of the power that stays with the served tags: a sweep costs them 6 dB at most.
const MIN_KEPT: f64 = 0.25;
/// Nor may it push any of them under this SNR, 25 dB. That is a margin of 15 dB over the 9.6 dB at
/// which BPSK errs once in 100,000 bits.
const MIN_SNR: f64 = 316.0;

#[derive(Clone)]
pub struct WakeSweep {
    dwell: Time,
    fast_samples: Time,
    /// How many tags were gone at the last look, and when that last grew.
    gone: usize,
    last_loss: Time,
    schedule: DwellSchedule,
    /// The latest sweep of a link that asks for each.
    held: Vector,
    /// The first beam of the orthogonal set that is under way, and the number of its next.
    set: Vector,
    set_turn: usize,
    probe: Vector,
    /// An orthonormal basis of the beams that reach a served tag, as far as it is needed.
    basis: Vec<Vector>,
    projected: Vector,
}

impl WakeSweep {
    pub fn new(tx_antennas: usize, sample_rate_hz: f64, dwell: Time) -> Self {
        let zeros = Vector::zeros(tx_antennas);
        Self {
            dwell,
            fast_samples: (FAST_SWEEP_S * sample_rate_hz) as Time,
            gone: 0,
            last_loss: 0,
            schedule: DwellSchedule::default(),
            held: zeros.clone(),
            set: zeros.clone(),
            set_turn: 0,
            probe: zeros.clone(),
            basis: vec![zeros.clone(); tx_antennas - 1],
            projected: zeros,
        }
    }

    /// When a sweep is due, moves the power that the served tags can spare from `beam` to a random
    /// direction which leaves their share as it is.
    pub fn sweep(
        &mut self,
        time: Time,
        csi: &ChannelState,
        budget: Budget,
        rng: &mut impl Rng,
        beam: &mut [Complex],
    ) {
        let served = csi.served().count();
        let gone = csi.slots.len() - served;
        if gone > self.gone {
            self.last_loss = time;
        }
        let dwell = time / self.dwell;
        if gone != self.gone {
            self.schedule.restart(dwell);
        }
        self.gone = gone;
        let period = if time.abs_diff(self.last_loss) < self.fast_samples {
            FAST_PERIOD_DWELLS
        } else {
            SLOW_PERIOD_DWELLS
        };
        let is_held = self.schedule.is_held(dwell);
        if served > 0 && (gone == 0 || !is_held && !dwell.is_multiple_of(period)) {
            return;
        }
        if !is_held {
            self.schedule.begin(dwell, served > 0);
            self.draw(rng);
        }
        self.divert(csi, budget, beam);
    }

    /// Replaces `beam` by the last sweep, if no tag is there and that is still held. Returns whether
    /// it did; if not, `beam` begins a new one.
    pub fn hold(&mut self, time: Time, csi: &ChannelState, beam: &mut [Complex]) -> bool {
        let dwell = time / self.dwell;
        if csi.present > 0 {
            self.schedule = DwellSchedule::default();
        }
        let is_held = self.schedule.is_held(dwell);
        if is_held {
            beam.copy_from_slice(self.held.as_slice());
        } else {
            self.schedule.begin(dwell, false);
            self.held.copy_from_slice(beam);
        }
        is_held
    }

    /// Sets `beam` to random phases at full power. Each M of these beams are orthogonal, as the rows of
    /// a DFT are, so one of them is sure to bring any tag its mean power or more.
    pub fn next_of_set(&mut self, rng: &mut impl Rng, budget: Budget, beam: &mut [Complex]) {
        if self.set_turn == 0 {
            beam::omni(rng, budget, self.set.as_mut_slice());
        }
        let step = TAU * self.set_turn as f64 / beam.len() as f64;
        for (antenna, (amplitude, first)) in beam.iter_mut().zip(&self.set).enumerate() {
            *amplitude = first * Complex::cis(step * antenna as f64);
        }
        self.set_turn = (self.set_turn + 1) % beam.len();
    }

    /// Picks a new direction.
    pub fn draw(&mut self, rng: &mut impl Rng) {
        self.probe.apply(|amplitude| *amplitude = random::gaussian(rng, 1.0));
    }

    /// Sweeps now. Returns whether the served tags could spare any power.
    pub fn divert(&mut self, csi: &ChannelState, budget: Budget, beam: &mut [Complex]) -> bool {
        let is_alone = csi.served().next().is_none();
        let kept = if is_alone { 0.0 } else { share_to_keep(csi, beam) };
        if kept >= 1.0 {
            return false;
        }
        let has_null_space = self.project_onto_null_space(csi);
        if has_null_space {
            let spare = ((1.0 - kept) * budget.total_w).sqrt();
            beam.iter_mut().zip(&self.projected).for_each(|(amplitude, probe)| {
                *amplitude = *amplitude * kept.sqrt() + probe * spare
            });
            budget.fit(beam);
        }
        has_null_space
    }

    /// Sets `projected` to the unit probe with a null on every served tag, by Gram-Schmidt. Returns
    /// whether there is one, which takes more antennas than served tags.
    fn project_onto_null_space(&mut self, csi: &ChannelState) -> bool {
        if csi.served().count() > self.basis.len() {
            return false;
        }
        self.projected.copy_from(&self.probe);
        for (index, tag) in csi.served().enumerate() {
            let (earlier, rest) = self.basis.split_at_mut(index);
            tag.channel
                .forward
                .iter()
                .zip(&mut rest[0])
                .for_each(|(forward, toward)| *toward = forward.conj());
            earlier.iter().for_each(|unit| project_out(unit, &mut rest[0]));
            rest[0].try_normalize_mut(0.0);
            project_out(&rest[0], &mut self.projected);
        }
        self.projected.try_normalize_mut(0.0).is_some()
    }
}

fn project_out(unit: &Vector, from: &mut Vector) {
    from.axpy(-unit.dotc(from), unit, Complex::ONE);
}

/// The share of `beam`'s power that keeps every served tag powered, and over [`MIN_SNR`].
fn share_to_keep(csi: &ChannelState, beam: &[Complex]) -> f64 {
    let shares = csi.served().map(|tag| {
        let min_snr_w = MIN_SNR * csi.noise_w / tag.channel.backward.norm_squared();
        tag.model.need(&tag.channel).safe_w.max(min_snr_w) / tag.channel.focus(beam)
    });
    shares.fold(MIN_KEPT, f64::max)
}

#[cfg(test)]
mod tests;
