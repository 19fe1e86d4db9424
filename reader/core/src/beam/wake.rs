//! Sweeps for tags that cannot earn a beam, because without one they have no power to answer.

use rand::Rng;
use scatterbeam_dsp::beam::Budget;
use scatterbeam_dsp::{Complex, Vector, random};
use scatterbeam_hal::Time;

use crate::channel_state::ChannelState;

/// For this long after a tag goes, every second dwell is a sweep; later only one in `IDLE_EVERY`.
const EAGER_S: f64 = 1.0;
const EAGER_EVERY: Time = 2;
const IDLE_EVERY: Time = 16;
/// The least share of the power that stays with the served tags,
const MIN_KEPT: f64 = 0.25;
/// and the SNR, 25 dB, under which a sweep may not push any of them.
const MIN_SNR: f64 = 316.0;

pub struct WakeSweep {
    dwell: Time,
    eager_samples: Time,
    /// How many tags were gone at the last look, and when that last grew.
    gone: usize,
    last_loss: Time,
    /// The dwell that `probe` was drawn for.
    drawn: Option<Time>,
    probe: Vector,
    /// An orthonormal basis of the beams that reach a served tag, as far as it is needed.
    basis: Vec<Vector>,
    steered: Vector,
}

impl WakeSweep {
    pub fn new(tx_antennas: usize, sample_rate_hz: f64, dwell: Time) -> Self {
        let zeros = Vector::zeros(tx_antennas);
        Self {
            dwell,
            eager_samples: (EAGER_S * sample_rate_hz) as Time,
            gone: 0,
            last_loss: 0,
            drawn: None,
            probe: zeros.clone(),
            basis: vec![zeros.clone(); tx_antennas - 1],
            steered: zeros,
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
        if gone > std::mem::replace(&mut self.gone, gone) {
            self.last_loss = time;
        }
        let dwell = time / self.dwell;
        let every = if time.abs_diff(self.last_loss) < self.eager_samples {
            EAGER_EVERY
        } else {
            IDLE_EVERY
        };
        if served > 0 && (gone == 0 || !dwell.is_multiple_of(every)) {
            return;
        }
        if self.drawn.replace(dwell) != Some(dwell) {
            self.draw(rng);
        }
        self.divert(csi, budget, beam);
    }

    /// Picks a new direction.
    pub fn draw(&mut self, rng: &mut impl Rng) {
        self.probe.apply(|amplitude| *amplitude = random::gaussian(rng, 1.0));
    }

    /// Sweeps now. Returns whether the served tags could spare any power.
    pub fn divert(&mut self, csi: &ChannelState, budget: Budget, beam: &mut [Complex]) -> bool {
        let is_alone = csi.served().next().is_none();
        let kept = if is_alone { 0.0 } else { share_to_keep(csi, beam) };
        let can_spare = kept < 1.0 && self.steer_past_served(csi);
        if can_spare {
            let spare = ((1.0 - kept) * budget.total_w).sqrt();
            beam.iter_mut().zip(&self.steered).for_each(|(amplitude, probe)| {
                *amplitude = *amplitude * kept.sqrt() + probe * spare
            });
            budget.fit(beam);
        }
        can_spare
    }

    /// Sets `steered` to the unit probe with a null on every served tag, if there are antennas enough.
    fn steer_past_served(&mut self, csi: &ChannelState) -> bool {
        if csi.served().count() > self.basis.len() {
            return false;
        }
        self.steered.copy_from(&self.probe);
        for (index, tag) in csi.served().enumerate() {
            let (earlier, rest) = self.basis.split_at_mut(index);
            tag.channel
                .forward
                .iter()
                .zip(&mut rest[0])
                .for_each(|(forward, toward)| *toward = forward.conj());
            earlier.iter().for_each(|unit| remove(unit, &mut rest[0]));
            rest[0].try_normalize_mut(0.0);
            remove(&rest[0], &mut self.steered);
        }
        self.steered.try_normalize_mut(0.0).is_some()
    }
}

fn remove(unit: &Vector, from: &mut Vector) {
    from.axpy(-unit.dotc(from), unit, Complex::ONE);
}

/// The share of `beam`'s power that keeps every served tag fed and clear.
fn share_to_keep(csi: &ChannelState, beam: &[Complex]) -> f64 {
    let shares = csi.served().map(|tag| {
        let clear_w = MIN_SNR * csi.noise_w / tag.channel.backward.norm_squared();
        tag.model.need(&tag.channel).safe_w.max(clear_w) / tag.channel.focus(beam)
    });
    shares.fold(MIN_KEPT, f64::max)
}
