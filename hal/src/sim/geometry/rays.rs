//! The channel between an array and one thing in the room, as a sum of rays.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use scatterbeam_dsp::units::from_db;
use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, kernel, narrow};

use super::track::{Point, Track, distance};
use crate::Time;
use crate::sim::Scene;
use crate::sim::ramp::Ramp;

/// The most that a ray turns between two knots. A straight line between them is then off by an
/// eighth of its square: 86 dB under the ray.
const KNOT_RAD: f64 = 0.02;
/// The most steps between two knots, however slowly things move.
const MAX_KNOT_STEPS: f64 = 64.0;

#[derive(Clone, Copy, Debug)]
pub struct Reflector {
    pub track: Track,
    /// All reflectors' together have unit power.
    pub coefficient: Complex,
}

#[derive(Clone, Copy, Debug)]
enum Strength {
    /// The amplitude at one metre, which falls as in free space.
    AtOneMetre(f64),
    Fixed(f64),
}

/// Each antenna's gain is worked out from the rays' lengths at knots in time, and moves in a
/// straight line between them, sample by sample. Within the sampled band it is flat.
pub struct Rays {
    antennas: Vec<Point>,
    track: Track,
    reflectors: Arc<[Reflector]>,
    wavelength_m: f64,
    strength: Strength,
    /// The direct ray's share of the power.
    direct_share: f64,
    sample_rate_hz: f64,
    is_moving: bool,
    /// A whole number of steps, so that no stretch holds a knot.
    knot_samples: Time,
    /// The knot last passed, with each antenna's gain there and at the next.
    knot: Option<Time>,
    before: Vec<Complex>,
    after: Vec<Complex>,
    /// Each antenna's gain as the present stretch begins, and its change in a sample.
    gains: Vec<Sample>,
    slopes: Vec<Sample>,
}

impl Rays {
    pub(super) fn direct(
        scene: &Scene,
        wavelength_m: f64,
        antennas: &[Point],
        track: Track,
        amplitude: f64,
    ) -> Self {
        Self::new(scene, wavelength_m, antennas, track, Strength::Fixed(amplitude), Arc::new([]))
    }

    pub(super) fn with_reflectors(
        scene: &Scene,
        wavelength_m: f64,
        antennas: &[Point],
        track: Track,
        gain: f64,
        reflectors: Arc<[Reflector]>,
    ) -> Self {
        let strength = Strength::AtOneMetre(gain.sqrt() * wavelength_m / (4.0 * PI));
        Self::new(scene, wavelength_m, antennas, track, strength, reflectors)
    }

    fn new(
        scene: &Scene,
        wavelength_m: f64,
        antennas: &[Point],
        track: Track,
        strength: Strength,
        reflectors: Arc<[Reflector]>,
    ) -> Self {
        let fastest = reflectors.iter().map(|one| one.track.speed_mps()).fold(0.0, f64::max);
        let doppler_hz = (track.speed_mps() + 2.0 * fastest) / wavelength_m;
        let step_rad = TAU * doppler_hz * scene.step_samples() as f64 / scene.sample_rate_hz;
        let knot_steps = (KNOT_RAD / step_rad).clamp(1.0, MAX_KNOT_STEPS) as Time;
        let k_factor = from_db(scene.impairments.rician_k_db);
        Self {
            antennas: antennas.to_vec(),
            track,
            direct_share: if reflectors.is_empty() { 1.0 } else { k_factor / (1.0 + k_factor) },
            reflectors,
            wavelength_m,
            strength,
            sample_rate_hz: scene.sample_rate_hz,
            is_moving: doppler_hz > 0.0,
            knot_samples: knot_steps.max(1) * scene.step_samples() as Time,
            knot: None,
            before: vec![Complex::ZERO; antennas.len()],
            after: vec![Complex::ZERO; antennas.len()],
            gains: vec![Sample::ZERO; antennas.len()],
            slopes: vec![Sample::ZERO; antennas.len()],
        }
    }

    /// Sets `wave` to what arrives of `radiated`, a stretch that begins at `time`.
    pub fn gather(
        &mut self,
        time: Time,
        radiated: SamplesView,
        ramp: &mut Ramp,
        wave: &mut [Sample],
    ) {
        self.seek(time);
        kernel::combine(&self.gains, radiated, wave);
        if self.is_moving {
            let change =
                ramp.of(wave.len(), |sloped| kernel::combine(&self.slopes, radiated, sloped));
            kernel::add_scaled(Sample::ONE, change, wave);
        }
    }

    /// Adds to `received` what the antennas get of `wave`, a stretch that begins at `time`.
    pub fn spread(&mut self, time: Time, wave: &[Sample], ramp: &mut Ramp, received: &mut Samples) {
        self.seek(time);
        for (row, &gain) in received.rows_mut().zip(&self.gains) {
            kernel::add_scaled(gain, wave, row);
        }
        if self.is_moving {
            let ramped = ramp.of(wave.len(), |sloped| sloped.copy_from_slice(wave));
            for (row, &slope) in received.rows_mut().zip(&self.slopes) {
                kernel::add_scaled(slope, ramped, row);
            }
        }
    }

    fn seek(&mut self, time: Time) {
        let knot = time / self.knot_samples;
        if self.knot != Some(knot) {
            if self.knot.is_none_or(|last| last + 1 != knot) {
                self.trace(knot);
            }
            std::mem::swap(&mut self.before, &mut self.after);
            self.trace(knot + 1);
            self.knot = Some(knot);
        }
        let elapsed = (time % self.knot_samples) as f64;
        for (antenna, (before, after)) in self.before.iter().zip(&self.after).enumerate() {
            let slope = (after - before) / self.knot_samples as f64;
            self.gains[antenna] = narrow(before + slope * elapsed);
            self.slopes[antenna] = narrow(slope);
        }
    }

    /// Sets `after` to the gains at a knot.
    fn trace(&mut self, knot: Time) {
        let time_s = (knot * self.knot_samples) as f64 / self.sample_rate_hz;
        let place = self.track.position(time_s);
        let phasor = |length_m: f64| Complex::cis(-TAU * length_m / self.wavelength_m);
        self.after.fill(Complex::ZERO);
        for Reflector { track, coefficient } in self.reflectors.iter() {
            let reflector = track.position(time_s);
            let onward_m = distance(reflector, place);
            for (gain, &antenna) in self.after.iter_mut().zip(&self.antennas) {
                *gain += coefficient * phasor(distance(antenna, reflector) + onward_m);
            }
        }
        let (direct, scattered) = (self.direct_share.sqrt(), (1.0 - self.direct_share).sqrt());
        for (gain, &antenna) in self.after.iter_mut().zip(&self.antennas) {
            let range_m = distance(antenna, place);
            let amplitude = match self.strength {
                // What passes through an array gets no more than at the edge of its near field.
                Strength::AtOneMetre(amplitude) => amplitude / range_m.max(self.wavelength_m / 2.0),
                Strength::Fixed(amplitude) => amplitude,
            };
            *gain = amplitude * (direct * phasor(range_m) + scattered * *gain);
        }
    }
}
