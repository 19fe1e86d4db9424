//! Follows the leakage, and the turn of the receive oscillator against the transmit one.

use scatterbeam_dsp::{Complex, Matrix, Sample, Window, kernel, narrow, widen};

use super::rls::Rls;
use crate::link::gen2::{Beam, overlap};

/// Measurements averaged into the frequency.
const FREQUENCY_MEMORY: f64 = 64.0;
/// Two sightings further apart than this might hide a whole turn.
const LONGEST_GAP_S: f64 = 8e-3;
/// How far the leakage is taken to move between sightings, against the noise of one.
const LEAKAGE_DRIFT: f64 = 0.05;

/// The beam changes with most commands, so the leakage's phase alone does not show the turn. It is
/// measured wherever two commands share a beam, and carried on at the same rate between them.
pub struct Carrier {
    leakage: Rls,
    longest_gap: f64,
    /// The latest sighting: its cell, the phase there, its beam and what was received.
    position: f64,
    phase: f64,
    beam: Beam,
    received: Beam,
    radians_per_sample: f64,
    measurements: f64,
}

impl Carrier {
    pub fn new(rx_antennas: usize, tx_antennas: usize, decimated_rate_hz: f64) -> Self {
        Self {
            leakage: Rls::new(rx_antennas, tx_antennas),
            longest_gap: LONGEST_GAP_S * decimated_rate_hz,
            position: 0.0,
            phase: 0.0,
            beam: Beam::new(),
            received: Beam::new(),
            radians_per_sample: 0.0,
            measurements: 0.0,
        }
    }

    /// R × M, with the reflections of tags at rest.
    pub fn leakage(&self) -> &Matrix {
        self.leakage.estimate()
    }

    /// After lost samples the radio's phases may be anything.
    pub fn forget(&mut self) {
        self.beam.clear();
        self.leakage.reset_covariance();
    }

    /// Learns from `decimated` of steady carrier under `beam`, which begin at number `first`.
    pub fn observe_carrier(&mut self, first: u64, decimated: Window, beam: &Beam) {
        let received: Beam =
            decimated.rows().map(|row| widen(kernel::sum(row)) / row.len() as f64).collect();
        if !received.iter().all(|value| value.is_finite()) {
            return;
        }
        let middle = first as f64 + (decimated.len() - 1) as f64 / 2.0;
        let gap = middle - std::mem::replace(&mut self.position, middle);
        let mut turn = self.radians_per_sample * gap;
        if *beam == self.beam && gap > 0.0 && gap < self.longest_gap {
            let product = overlap(&self.received, &received);
            let error = (product * Complex::cis(-turn)).arg();
            self.measurements = (self.measurements + 1.0).min(FREQUENCY_MEMORY);
            self.radians_per_sample += error / gap / self.measurements;
            turn += error;
        }
        self.phase = (self.phase + turn) % std::f64::consts::TAU;
        let back = Complex::cis(-self.phase);
        let steady: Beam = received.iter().map(|value| value * back).collect();
        self.leakage.add_process_noise(LEAKAGE_DRIFT);
        self.leakage.learn(beam, &steady);
        (self.beam, self.received) = (beam.clone(), received);
    }

    /// Sets `turns` to the factors that turn back the cells from number `first` on.
    pub fn turns(&self, first: u64, turns: &mut [Sample]) {
        let step = Complex::cis(-self.radians_per_sample);
        let mut turn =
            Complex::cis(-self.phase - self.radians_per_sample * (first as f64 - self.position));
        turns.fill_with(|| {
            let next = turn * step;
            narrow(std::mem::replace(&mut turn, next))
        });
    }
}
