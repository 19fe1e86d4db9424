//! Takes the window after a command through the [`FrontEnd`]: trains that on the quiet before the
//! reply, and cleans the rest as it comes in. All samples here are decimated.
//!
//! The leakage is cancelled by the quiet's own mean. That is exact for the beam on the air, where the
//! R × M estimate knows only the directions that recent beams have tried.

use scatterbeam_dsp::antennas::{self, PerAntenna};
use scatterbeam_dsp::front_end::{FrontEnd, FrontEndParams, Projection};
use scatterbeam_dsp::spurs::Spurs;
use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, kernel, narrow};

use super::command_tracker::CommandTracker;
use crate::messages::Health;
use crate::params::Setup;

/// The most samples of a quiet that the whitener learns from, each at a cost of R².
const MAX_WHITENER_SNAPSHOTS: usize = 16;
/// One quiet in this many shows which channels share an oscillator. That is some 100 a second.
const OSCILLATOR_PERIOD: usize = 3;
/// Commands further apart than this do not measure the frequency: over 8 ms, an error of 60 Hz in it
/// would slip a cycle. It is empirical, and spans a Select or a reply at the slowest link. The loop
/// pulls in from half a turn between two commands, about 330 Hz there, and a quiet brings it that near.
const MAX_CARRIER_INTERVAL_S: f64 = 8e-3;

/// One reply window's buffers around a [`FrontEnd`]. It learns nothing, and so serves any frequency.
pub struct ReplyStage {
    params: FrontEndParams,
    /// The samples at the start that hold no reply.
    quiet_len: usize,
    /// The window without its carrier and spurs, and the same once clean.
    pub plain: Samples,
    pub clean: Samples,
    scratch: Samples,
    /// The window's first sample, its beam, and whether its phase noise is projected out.
    first: u64,
    beam: PerAntenna,
    projection: Projection,
    /// What its quiet showed: the leakage, and the residue in a sample on one antenna.
    carrier: PerAntenna,
    residue_w: f64,
    /// The windows so far.
    windows: usize,
}

impl ReplyStage {
    /// For windows of up to `max_len` samples, of which the first `quiet_len` hold no reply.
    pub fn new(
        setup: &Setup,
        command_tracker: &CommandTracker,
        quiet_len: usize,
        max_len: usize,
    ) -> Self {
        let rx_antennas = setup.info.rx_antennas;
        Self {
            params: FrontEndParams {
                rx_antennas,
                tx_antennas: setup.info.tx_antennas,
                oscillators: setup.receiver.oscillators,
                max_len,
                snapshots: quiet_len.min(MAX_WHITENER_SNAPSHOTS),
                max_carrier_interval: MAX_CARRIER_INTERVAL_S * command_tracker.decimated_rate_hz(),
            },
            quiet_len,
            plain: Samples::new(rx_antennas, max_len),
            clean: Samples::new(rx_antennas, max_len),
            scratch: Samples::new(rx_antennas, max_len),
            first: 0,
            beam: PerAntenna::new(),
            projection: Projection::Apply,
            carrier: PerAntenna::new(),
            residue_w: 0.0,
            windows: 0,
        }
    }

    /// An untrained front end for these windows.
    pub fn new_front_end(&self) -> FrontEnd {
        FrontEnd::new(self.params)
    }

    /// Opens a window at the sample `first`. Projecting phase noise out changes each tag's signature
    /// by how its phase lies, so a detector with an antenna to spare `keeps_phase_noise`, and nulls
    /// it instead.
    pub fn begin(&mut self, first: u64, beam: &PerAntenna, keeps_phase_noise: bool) {
        self.first = first;
        self.beam.clone_from(beam);
        self.projection = if keeps_phase_noise { Projection::Skip } else { Projection::Apply };
        self.plain.set_len(0);
        self.clean.set_len(0);
    }

    /// The first sample that the window lacks.
    pub fn next(&self) -> u64 {
        self.first + self.plain.len() as u64
    }

    /// Adds samples to the window. Returns false, and adds none, if one is not finite.
    pub fn extend(
        &mut self,
        front_end: &mut FrontEnd,
        spurs: &mut Spurs,
        samples: SamplesView,
    ) -> bool {
        if !samples.rows().all(|row| kernel::energy(row).is_finite()) {
            return false;
        }
        self.plain.extend(samples);
        if self.plain.len() < self.quiet_len {
            return true;
        }
        let fresh = self.clean.len()..self.plain.len();
        let position = self.first + fresh.start as u64;
        if fresh.start == 0 {
            front_end.acquire_frequency(self.plain.window(0..self.quiet_len));
        }
        front_end.derotate(position, &mut self.plain, fresh.start);
        if fresh.start == 0 {
            self.train(front_end, spurs);
        }
        spurs.subtract(front_end, position, &mut self.plain, fresh.start);
        front_end.clean(&self.carrier, self.projection, &mut self.plain, fresh, &mut self.scratch);
        self.clean.extend(self.scratch.all());
        true
    }

    /// The carrier that was cancelled on one antenna.
    pub fn leaked(&self, antenna: usize) -> Sample {
        narrow(self.carrier[antenna])
    }

    /// Projects a tag's signature as its signal is projected.
    pub fn project_signature(&self, front_end: &FrontEnd, signature: &mut [Complex]) {
        if let (Projection::Apply, Some(phase_noise)) = (self.projection, front_end.phase_noise()) {
            phase_noise.remove_from_vector(signature);
        }
    }

    /// What phase noise adds to a clean sample that keeps it, as the signature of a tag would.
    pub fn phase_noise_signature(&self, front_end: &FrontEnd) -> PerAntenna {
        let rms_rad = front_end.phase_variance().sqrt();
        let mut signature: PerAntenna = self.carrier.iter().map(|value| value * rms_rad).collect();
        front_end.whitener().apply_to_vector(&mut signature);
        signature
    }

    /// With powers as they are in the mean of `averaged` samples.
    pub fn health(&self, front_end: &FrontEnd, averaged: f64) -> Health {
        let noise_w = front_end.noise_w() / averaged;
        Health::of(front_end, &self.carrier, noise_w, self.residue_w / averaged)
    }

    fn train(&mut self, front_end: &mut FrontEnd, spurs: &mut Spurs) {
        self.scratch.set_len(0);
        self.scratch.extend(self.plain.window(0..self.quiet_len));
        spurs.measure(front_end, self.first, &mut self.scratch);
        self.carrier = antennas::means(self.scratch.all());
        self.windows += 1;
        if self.windows.is_multiple_of(OSCILLATOR_PERIOD) {
            self.clean.extend(self.scratch.all());
            for (row, &carrier) in self.clean.rows_mut().zip(&self.carrier) {
                kernel::add_constant(narrow(-carrier), row);
            }
            front_end.learn_oscillators(&self.beam, &self.carrier, &mut self.clean);
            self.clean.set_len(0);
        }
        self.residue_w = front_end.learn_quiet(&self.beam, &self.carrier, &mut self.scratch);
    }
}
