//! Chooses the beam for each Gen2 command, and the probe beams that sound a channel about it.

use std::f64::consts::TAU;

use scatterbeam_dsp::antennas::inner;
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_dsp::{Complex, random};
use scatterbeam_hal::Time;

use super::history::LinkHistory;
use crate::beam::{Steering, TagBeamTable};
use crate::channel_state::{ChannelState, TagChannel};
use crate::link::gen2::{Beam, UNKNOWN_SLOT};
use crate::messages::TxControl;
use crate::params::BeamMode;

/// A probe beam turns a share of the power, its *spread*, into an orthogonal direction: the least
/// that sounds that direction at this SNR, 19 dB. The size is empirical, on simulated tags.
const PROBE_SNR: f64 = 80.0;
/// The spread's limits, which it reaches at reply SNRs of 36 and 24 dB. A tag under a matched beam
/// loses 0.1 and 1.5 dB by them.
const MIN_SPREAD: f64 = 0.02;
const MAX_SPREAD: f64 = 0.3;
/// The phases that are tried for the power that is turned aside, of which one is within 23° of any.
const PROBE_PHASES: usize = 8;
/// The spread until the SNR is known, which costs 0.5 dB.
const FIRST_SPREAD: f64 = 0.1;

/// Omni draws new phases for every so many mask probes. Each draw costs about the air time of one.
const OMNI_MASK_PROBES: u32 = 4;

/// All that choosing a beam depends on, at one time.
pub struct BeamSelector<'a> {
    pub time: Time,
    pub control: &'a TxControl,
    pub csi: &'a ChannelState,
    pub budget: Budget,
    pub steering: &'a mut Steering,
}

impl BeamSelector<'_> {
    pub fn antennas(&self) -> usize {
        self.csi.leakage.ncols()
    }

    pub fn tag_beams(&mut self) -> &mut TagBeamTable {
        &mut self.steering.learned.tag_beams
    }

    /// The beam of the configured mode.
    pub fn serving(&mut self) -> Beam {
        if self.csi.served().next().is_none() {
            return self.random();
        }
        let mut beam = self.zeros();
        self.steering.serve(self.time, self.control, self.csi, self.budget, &mut beam);
        self.limited(beam)
    }

    /// A wake-up beam: a sweep that keeps the served tags fed, or else random phases at full power.
    pub fn sweeping(&mut self) -> Beam {
        let mut beam = self.serving();
        let is_swept =
            self.steering.sweep_by_chance(self.control, self.csi, self.budget, &mut beam);
        if !is_swept {
            self.steering.sweep_at_full_power(self.budget, &mut beam);
        }
        let mut beam = self.limited(beam);
        let is_held = self.steering.hold_sweep(self.time, self.control, self.csi, &mut beam);
        if is_held { self.fitted(beam) } else { beam }
    }

    /// The beam for the next poll of a tag, whose channel is in `slot` if it has one. A miss falls
    /// back to the matched beam (maximum-ratio transmission), and a second to wake-up beams.
    pub fn for_poll(&mut self, history: &LinkHistory, slot: Option<usize>) -> Beam {
        let known = self.tag_beams().of(history.key).clone();
        let steered_slot = if self.is_omni() {
            // Omni never steers. It draws new phases, unless the tag may need the last good ones.
            let can_redraw =
                if slot == Some(UNKNOWN_SLOT) { history.is_reliable() } else { known.is_trained };
            if can_redraw {
                return self.random();
            }
            None
        } else {
            slot.filter(|_| known.snr.is_some())
        };
        match (history.misses, steered_slot) {
            (0, Some(UNKNOWN_SLOT)) if known.is_trained => self.shared_with_unknown(),
            (0, Some(_)) if known.is_trained => self.serving(),
            (0, _) if !known.last_good.is_empty() => self.fitted(known.last_good),
            (1, Some(slot)) => self.matched(slot),
            _ => self.sweeping(),
        }
    }

    /// The beam for a mask probe of the unknown tag. It is held from probe to probe, which saves its
    /// settling time.
    pub fn for_mask_probe(&mut self, history: &LinkHistory, number: u32) -> Beam {
        let is_redrawn = self.is_omni() && number.is_multiple_of(OMNI_MASK_PROBES);
        let held = self.tag_beams().mask_beam.get(history.key).filter(|_| !is_redrawn);
        let beam = held.unwrap_or_else(|| self.for_poll(history, Some(UNKNOWN_SLOT)));
        self.tag_beams().mask_beam.set(history.key, Some(beam.clone()));
        beam
    }

    /// Probe `index`, from 1 to M - 1: `base` with a little power turned into a direction that is
    /// orthogonal to it and to those of the other probes.
    ///
    /// Any phase of that power sounds the channel as well. The one is taken that changes the served
    /// tags' power least, since a chip stores only microseconds of it and its reflection moves with it.
    pub fn probe(&mut self, base: &Beam, index: usize, history: &LinkHistory) -> Beam {
        let snr = self.tag_beams().of(history.key).snr;
        let spread =
            snr.map_or(FIRST_SPREAD, |snr| (PROBE_SNR / snr).clamp(MIN_SPREAD, MAX_SPREAD));
        // The directions are the columns of the Householder reflection of `base` onto antenna 0.
        let (norm, mut householder) = (beam::power_w(base).sqrt(), base.clone());
        householder[0] += Complex::from_polar(norm, base[0].arg());
        let along = 2.0 * householder[index].conj() / beam::power_w(&householder);
        let first = random::phasor(self.steering.rng()) * spread.sqrt() * norm;
        let with_phase = |number: usize| {
            let aside = first * Complex::cis(TAU * number as f64 / PROBE_PHASES as f64);
            let turned = |(base, householder): (&Complex, &Complex)| {
                base * (1.0 - spread).sqrt() - aside * along * householder
            };
            let mut probe: Beam = base.iter().zip(&householder).map(turned).collect();
            probe[index] += aside;
            probe
        };
        if self.is_omni() {
            return self
                .fitted(with_phase(0).iter().map(|part| Complex::cis(part.arg())).collect());
        }
        let with_change = |probe: Beam| {
            let change = |tag: &TagChannel| tag.channel.focus(&probe) / tag.channel.focus(base);
            (self.csi.served().map(|tag| change(tag).ln().abs()).fold(0.0, f64::max), probe)
        };
        let probes = (0..PROBE_PHASES).map(with_phase).map(with_change);
        let gentlest = probes.reduce(|best, other| if other.0 < best.0 { other } else { best });
        self.fitted(gentlest.map_or_else(|| base.clone(), |(_, probe)| probe))
    }

    fn is_omni(&self) -> bool {
        self.control.settings.mode == BeamMode::Omni
    }

    fn zeros(&self) -> Beam {
        std::iter::repeat_n(Complex::ZERO, self.antennas()).collect()
    }

    fn random(&mut self) -> Beam {
        let mut beam = self.zeros();
        beam::omni(self.steering.rng(), self.budget, &mut beam);
        self.limited(beam)
    }

    fn matched(&mut self, slot: usize) -> Beam {
        let mut beam = self.zeros();
        beam::weighted_sum([&self.csi.slots[slot].channel], &[1.0], self.budget, &mut beam);
        if beam::power_w(&beam) > 0.0 { self.limited(beam) } else { self.random() }
    }

    /// The in-phase sum of the serving beam and the unknown tag's matched beam, or the latter alone
    /// if the sum would not power that tag.
    fn shared_with_unknown(&mut self) -> Beam {
        let own = self.matched(UNKNOWN_SLOT);
        if self.csi.served().next().is_none() {
            return own;
        }
        let serving = self.serving();
        let phase = Complex::cis(inner(&serving, &own).arg());
        let shared = self
            .fitted(serving.iter().zip(&own).map(|(serving, own)| serving * phase + own).collect());
        let unknown = &self.csi.slots[UNKNOWN_SLOT];
        if unknown.channel.focus(&shared) >= unknown.model.need(&unknown.channel).safe_w {
            shared
        } else {
            own
        }
    }

    fn fitted(&self, mut beam: Beam) -> Beam {
        // A beam that already fits is left as it is, so that it need not settle again.
        if (beam::power_w(&beam) / self.budget.total_w - 1.0).abs() > 1e-9
            || beam.iter().any(|amplitude| amplitude.norm_sqr() > self.budget.antenna_w)
        {
            self.budget.fit(&mut beam);
        }
        self.limited(beam)
    }

    fn limited(&self, mut beam: Beam) -> Beam {
        Steering::limit(self.control, self.csi, self.budget, &mut beam);
        beam
    }
}
