//! Chooses the beam under which to speak to a tag, and the probes about it.

use scatterbeam_dsp::antennas::inner;
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_dsp::{Complex, random};
use scatterbeam_hal::Time;

use crate::beam::Steering;
use crate::channel_state::ChannelState;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, UNKNOWN_SLOT};
use crate::messages::TxControl;
use crate::params::BeamMode;

/// A probe turns this share of the power aside: as little as gives a channel this SNR in each
/// direction, within these limits. Until the SNR is known it is the last.
const CHANNEL_SNR: f64 = 80.0;
const MIN_SPREAD: f64 = 0.02;
const MAX_SPREAD: f64 = 0.3;
const FIRST_SPREAD: f64 = 0.1;
/// A tag is strong while it answers this many calls for each that it misses.
const MISS_WEIGHT: i32 = 2;

/// What the transmitter remembers of reaching one tag.
#[derive(Clone, Default)]
pub struct LinkHistory {
    /// The calls in a row that it has missed.
    pub misses: u32,
    /// The beam under which it last answered; empty if it never has.
    last_good_beam: Beam,
    /// The SNR of its probes, if they have given a channel.
    snr: Option<f64>,
    /// Whether it has missed no call since.
    is_fresh: bool,
    /// How far its answered calls outweigh the missed ones.
    record: i32,
}

impl LinkHistory {
    pub fn is_trained(&self) -> bool {
        self.is_fresh
    }

    /// Whether it misses few calls.
    pub fn is_strong(&self) -> bool {
        self.misses == 0 && self.record >= 0
    }

    pub fn was_ever_heard(&self) -> bool {
        !self.last_good_beam.is_empty()
    }

    pub fn answered(&mut self, beam: &Beam) {
        (self.misses, self.last_good_beam) = (0, beam.clone());
    }

    /// Takes the report of call number `probe`, which was made under `beam`.
    pub fn polled(&mut self, probe: usize, beam: &Beam, report: &Report) {
        if probe == 0 {
            self.record = self.record.saturating_add(if report.answer == Answer::Silent {
                -MISS_WEIGHT
            } else {
                1
            });
        }
        match report.answer {
            Answer::Silent if probe == 0 => {
                (self.misses, self.is_fresh) = (self.misses.saturating_add(1), false)
            }
            answer if probe == 0 && answer.has_reply() => self.answered(beam),
            _ => {}
        }
        if report.trained.is_some() {
            (self.snr, self.is_fresh) = (report.trained, true);
        }
    }
}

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

    /// The beam of the configured mode.
    pub fn serving(&mut self) -> Beam {
        if self.csi.served().next().is_none() {
            return self.random();
        }
        let mut beam = self.zeros();
        self.steering.serve(self.time, self.control, self.csi, self.budget, &mut beam);
        self.limited(beam)
    }

    /// A beam that may wake a tag which no other has. Every second one keeps the served tags fed,
    /// if they can spare any power.
    pub fn sweeping(&mut self) -> Beam {
        let mut beam = self.serving();
        let is_gentle = !self.is_omni() && rand::RngExt::random(self.steering.rng());
        if is_gentle && self.steering.sweep(self.csi, self.budget, &mut beam) {
            self.limited(beam)
        } else {
            self.random()
        }
    }

    /// The beam for the next call to a tag. `slot` is the slot of its channel, if it has one.
    pub fn at(&mut self, history: &LinkHistory, slot: Option<usize>) -> Beam {
        // Omni has new phases each time, but holds those that a weak stranger needs.
        let is_free =
            if slot == Some(UNKNOWN_SLOT) { history.is_strong() } else { history.is_fresh };
        if self.is_omni() && is_free {
            return self.random();
        }
        match (history.misses, slot.filter(|_| history.snr.is_some() && !self.is_omni())) {
            (0, Some(UNKNOWN_SLOT)) if history.is_fresh => self.shared_with_unknown(),
            (0, Some(_)) if history.is_fresh => self.serving(),
            (0, _) if history.was_ever_heard() => self.fitted(history.last_good_beam.clone()),
            (1, Some(slot)) => self.matched(slot),
            _ => self.sweeping(),
        }
    }

    /// Probe `index`, from 1 to M - 1: `base` with a little power turned into a direction that is
    /// orthogonal to it and to those of the other probes.
    pub fn probe(&mut self, base: &Beam, index: usize, history: &LinkHistory) -> Beam {
        let spread = history
            .snr
            .map_or(FIRST_SPREAD, |snr| (CHANNEL_SNR / snr).clamp(MIN_SPREAD, MAX_SPREAD));
        // The directions are the columns of the Householder reflection of `base` onto antenna 0.
        let (norm, mut mirror) = (beam::power_w(base).sqrt(), base.clone());
        mirror[0] += Complex::from_polar(norm, base[0].arg());
        let along = 2.0 * mirror[index].conj() / beam::power_w(&mirror);
        let aside = random::phasor(self.steering.rng()) * spread.sqrt() * norm;
        let mut probe: Beam = base
            .iter()
            .zip(&mirror)
            .map(|(base, mirror)| base * (1.0 - spread).sqrt() - aside * along * mirror)
            .collect();
        probe[index] += aside;
        if self.is_omni() {
            probe.iter_mut().for_each(|amplitude| *amplitude = Complex::cis(amplitude.arg()));
        }
        self.fitted(probe)
    }

    pub fn is_omni(&self) -> bool {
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

    /// Half for the served tags and half for the stranger, unless it needs the whole beam.
    fn shared_with_unknown(&mut self) -> Beam {
        let own = self.matched(UNKNOWN_SLOT);
        if self.csi.served().next().is_none() {
            return own;
        }
        let serving = self.serving();
        let turn = Complex::cis(inner(&serving, &own).arg());
        let shared = self
            .fitted(serving.iter().zip(&own).map(|(serving, own)| serving * turn + own).collect());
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
