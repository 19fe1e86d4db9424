//! Training on an unmodulated carrier under a steady beam. Each stretch shows only one direction of
//! the leakage matrix, but has enough samples to show the noise by itself.

use std::f64::consts::TAU;

use super::{FrontEnd, cancel, middle, phase_noise_ratio};
use crate::antennas::{self, PerAntenna, power_w};
use crate::noise_floor::{NoiseFloor, ROUNDING};
use crate::oscillator::detector::{CarrierErrors, PhaseDetector, PhaseNoiseTest};
use crate::{Complex, Samples, SamplesView, widen};

/// The last beam, and its leakage after derotation.
#[derive(Clone, Debug, Default)]
pub(super) struct LastCarrier {
    beam: PerAntenna,
    leakage: PerAntenna,
}

impl LastCarrier {
    pub fn forget(&mut self) {
        self.beam.clear();
    }
}

impl FrontEnd {
    /// Updates the carrier loop and the leakage from samples of carrier under `beam`, which begin at
    /// `position` and are not derotated. Samples that are not finite are ignored.
    ///
    /// A new beam changes the leakage's phase by itself, so the turn is measured only where a beam
    /// is repeated, and the loop coasts elsewhere. It pulls in from half a turn between the first
    /// such pair. Later turns are unwrapped about the predicted one, so they may be longer.
    pub fn track_carrier(&mut self, position: u64, received: SamplesView, beam: &[Complex]) {
        let mut leakage = antennas::means(received);
        if !leakage.iter().all(|value| value.is_finite()) {
            return;
        }
        let position = middle(position, received.len());
        if *beam == *self.last_carrier.beam {
            let mut detector = PhaseDetector::new(self.pll.phase(), &self.whitener);
            detector.add(leakage.clone(), self.last_carrier.leakage.clone());
            let cycles = ((self.pll.predicted_turn(position) - detector.turn()) / TAU).round();
            self.update_pll(position, detector.turn() + cycles * TAU);
        } else {
            self.pll.coast(position);
        }
        let derotation = Complex::cis(-self.pll.phase());
        leakage.iter_mut().for_each(|value| *value *= derotation);
        self.canceller.learn_beam(beam, &leakage);
        self.last_carrier = LastCarrier { beam: beam.iter().copied().collect(), leakage };
    }

    /// Learns phase noise, interference and the noise floor from derotated samples that hold no tag,
    /// and [sets the beam](Self::set_beam). `carrier` is their mean.
    ///
    /// Each step learns from what the one before it leaves, so `quiet` ends up clean. Returns its
    /// residue: the power in each remaining dimension.
    pub fn learn_quiet(
        &mut self,
        beam: &[Complex],
        carrier: &[Complex],
        quiet: &mut Samples,
    ) -> f64 {
        self.restart_if_newly_whitened();
        cancel(carrier, quiet, 0..quiet.len());

        let errors = self.carrier_errors(carrier, quiet.all());
        self.phase_noise_test.add(errors, phase_noise_ratio(quiet.len()));
        self.phase_variance.add(errors.phase);
        self.phase_variance.allow_for_rounding(1.0);
        self.set_beam(beam, carrier);
        self.project(quiet);

        let spacing = quiet.len() / self.disturbance.ncols();
        for (index, mut snapshot) in self.disturbance.column_iter_mut().enumerate() {
            for (value, row) in snapshot.iter_mut().zip(quiet.rows()) {
                *value = widen(row[index * spacing]);
            }
        }
        self.whitener.learn(&self.disturbance);
        self.whiten(quiet);

        let total_w = antennas::variance_w(quiet.all()) * carrier.len() as f64;
        let residue_w = (total_w / self.remaining_dimensions()).max(ROUNDING * power_w(carrier));
        self.canceller.learn_noise(residue_w);
        residue_w
    }

    /// The variance of the carrier's phase within a quiet stretch, in rad², thermal noise included.
    pub fn phase_variance(&self) -> f64 {
        self.phase_variance.power()
    }

    /// What was measured before the whitener came on was mostly the interference, and would take
    /// a whole memory to average out. One quiet has enough samples to replace it.
    fn restart_if_newly_whitened(&mut self) {
        let is_whitened = self.whitener.is_active();
        if is_whitened && !self.was_whitened {
            self.phase_noise_test = PhaseNoiseTest::new();
            self.phase_variance = NoiseFloor::new();
            self.canceller.forget_noise();
        }
        self.was_whitened = is_whitened;
    }

    /// Estimates each sample's error as a share of `carrier`, by generalised least squares: with the
    /// whitening filter W, the weights are `W² c / |W c|²`.
    pub(super) fn carrier_errors(
        &mut self,
        carrier: &[Complex],
        cancelled: SamplesView,
    ) -> CarrierErrors {
        let mut weights: PerAntenna = carrier.iter().copied().collect();
        self.whitener.apply_to_vector(&mut weights);
        let scale = power_w(&weights).max(f64::MIN_POSITIVE).recip();
        self.whitener.apply_to_vector(&mut weights);
        let errors = &mut self.errors[..cancelled.len()];
        antennas::combine(weights.iter().map(|weight| weight.conj() * scale), cancelled, errors);
        CarrierErrors::of(errors.iter().copied())
    }
}
