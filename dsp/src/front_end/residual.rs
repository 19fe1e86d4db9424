//! Training on what is left of a frame without its tags and its trend. It stands in for the silent
//! slots while clutter moves, since their changes then say nothing of the noise.

use std::f64::consts::SQRT_2;

use super::{FrontEnd, phase_noise_ratio};
use crate::{Complex, Samples, SamplesView, kernel, widen};

impl FrontEnd {
    /// Whether the leakage changes from one silent slot to the next by more than frames explain.
    pub fn has_moving_clutter(&self) -> bool {
        self.clutter.is_moving()
    }

    /// The noise and interference in a frame before whitening, on one antenna. It is infinite until a
    /// frame has shown it.
    pub fn disturbance_w(&self) -> f64 {
        self.clutter.frame_w().max(self.noise_w())
    }

    /// Whether [`learn_residual`](Self::learn_residual) should have every frame, and not a few.
    pub fn needs_residual(&self) -> bool {
        self.clutter.is_moving() || self.clutter.is_suspected()
    }

    /// Learns from the `residual` of a frame under `beam`, whose leakage arrived as `carrier`, and
    /// cleans it. Returns its residue: the power in each remaining dimension.
    pub fn learn_residual(
        &mut self,
        beam: &[Complex],
        carrier: &[Complex],
        residual: &mut Samples,
    ) -> f64 {
        let errors = self.carrier_errors(carrier, residual.all());
        self.set_beam(beam, carrier);
        self.project(residual);

        let was_moving = self.clutter.is_moving();
        let is_usual = self.clutter.add_frame(self.residue_w(residual.all()));
        if self.clutter.is_moving() && !was_moving {
            // What the slots have taught so far was mostly the clutter.
            self.whitener.forget();
            self.canceller.forget_noise();
        }
        if is_usual {
            self.phase_variance.add(errors.phase);
        }
        let is_trained_on = self.clutter.is_moving() && (is_usual || !was_moving);
        if is_trained_on {
            self.phase_noise_test.add(errors, phase_noise_ratio(residual.len()));
            self.learn_interference_from(residual.all());
        }
        self.whiten(residual);
        let residue_w = self.residue_w(residual.all());
        if is_trained_on {
            self.canceller.learn_noise(residue_w);
        }
        residue_w
    }

    /// Learns which channels share an oscillator, from samples under `beam` that hold neither tags
    /// nor `carrier`, but still their phase noise. They are whitened.
    pub fn learn_oscillators(
        &mut self,
        beam: &[Complex],
        carrier: &[Complex],
        cancelled: &mut Samples,
    ) {
        if !self.has_phase_noise() {
            return;
        }
        self.whiten(cancelled);
        let leakage = self.canceller.leakage();
        self.sharing.learn(carrier, leakage, beam, &self.whitener, cancelled.all());
        self.phase_noise.set_group_size(self.sharing.group_size());
    }

    /// The snapshots are scaled as the difference of two slots is.
    fn learn_interference_from(&mut self, residual: SamplesView) {
        let spacing = residual.len() / (self.disturbance.ncols() + 1);
        for (index, mut snapshot) in self.disturbance.column_iter_mut().enumerate() {
            for (value, row) in snapshot.iter_mut().zip(residual.rows()) {
                *value = widen(row[(index + 1) * spacing]) * SQRT_2;
            }
        }
        self.whitener.learn(&self.disturbance);
    }

    fn residue_w(&self, clean: SamplesView) -> f64 {
        let energy: f32 = clean.rows().map(kernel::energy).sum();
        f64::from(energy) / clean.len() as f64 / self.remaining_dimensions()
    }
}
