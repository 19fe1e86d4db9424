//! Things that send the reader's own signal back, changed: a person, a lamp and a ballast.
//!
//! Each is a point in the room with one ray from every transmit antenna and one to every receive
//! antenna. A lamp scales what it reflects by a real number, so it lies along one complex direction.

use std::f64::consts::TAU;

use rand::RngExt;
use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, random};

use super::geometry::{Rays, Room, Track, bearing_in_view, moved};
use super::impairments::amplitude;
use super::ramp::Ramp;
use super::{Generator, Scene};
use crate::Time;

/// The person walks straight towards the arrays and away again, between these distances.
const WALK_M: std::ops::Range<f64> = 1.5..5.5;
const LAMP_RANGE_M: std::ops::Range<f64> = 2.0..5.0;
/// The share of each half cycle of the mains in which a lamp conducts, and how far that varies at a
/// `spread` of 1.
const LAMP_DUTY: (f64, f64) = (0.6, 0.1);
/// Half of a ballast's wander follows the ripple of its supply. The rest is slow, at about this rate.
const SLOW_WANDER_HZ: std::ops::Range<f64> = 0.5..2.0;

pub struct Clutter {
    paths: Vec<Path>,
    sample_s: f64,
    wave: Vec<Sample>,
    ramp: Ramp,
}

struct Path {
    forward: Rays,
    backward: Rays,
    modulation: Modulation,
}

enum Modulation {
    Steady,
    Lamp(Lamp),
    Ballast(Ballast),
}

impl Clutter {
    pub fn new(scene: &Scene, room: &Room, rng: &mut Generator) -> Self {
        let model = &scene.impairments;
        let flicker_hz = 2.0 * model.mains_hz.unwrap_or(50.0);
        let lamp = Lamp {
            flicker_hz,
            start_cycles: rng.random(),
            duty: LAMP_DUTY.0 + model.spread * LAMP_DUTY.1 * rng.random_range(-1.0..=1.0),
            edge_s: (1e-6 * model.lamp_edge_us).max(scene.sample_rate_hz.recip()),
        };
        let ballast = Ballast {
            frequency_hz: model.ballast_hz,
            wander_hz: model.ballast_wander_hz,
            wanders: [flicker_hz, rng.random_range(SLOW_WANDER_HZ)].map(|hz| (hz, rng.random())),
            harmonic: random::phasor(rng),
        };
        let mut fitting = || {
            Track::at_rest(moved([0.0; 3], bearing_in_view(rng), rng.random_range(LAMP_RANGE_M)))
        };
        let things = [
            (model.lamp_db, fitting(), Modulation::Lamp(lamp)),
            (model.ballast_db, fitting(), Modulation::Ballast(ballast)),
            (model.walker_db, walk(model.walker_doppler_hz, room, rng), Modulation::Steady),
        ];
        let paths = things.into_iter().filter(|(level_db, ..)| amplitude(*level_db) > 0.0).map(
            |(level_db, track, modulation)| Path {
                forward: room.ray(scene, &room.tx, track, 1.0),
                backward: room.ray(scene, &room.rx, track, amplitude(level_db)),
                modulation,
            },
        );
        Self {
            paths: paths.collect(),
            sample_s: scene.sample_rate_hz.recip(),
            wave: vec![Sample::ZERO; scene.step_samples()],
            ramp: Ramp::new(scene.step_samples()),
        }
    }

    /// Adds to `received` what comes back of `radiated`, a stretch that begins at `time`.
    pub fn add(&mut self, time: Time, radiated: SamplesView, received: &mut Samples) {
        let (wave, time_s) = (&mut self.wave[..radiated.len()], time as f64 * self.sample_s);
        for Path { forward, backward, modulation } in &mut self.paths {
            forward.gather(time, radiated, &mut self.ramp, wave);
            match modulation {
                Modulation::Steady => {}
                Modulation::Lamp(lamp) => lamp.modulate(time_s, self.sample_s, wave),
                Modulation::Ballast(ballast) => ballast.modulate(time_s, self.sample_s, wave),
            }
            backward.spread(time, wave, &mut self.ramp, received);
        }
    }
}

/// A walk along a bearing, at the speed that gives the path there and back this Doppler shift.
fn walk(doppler_hz: f64, room: &Room, rng: &mut Generator) -> Track {
    let (bearing, range_m) = (bearing_in_view(rng), rng.random_range(WALK_M));
    let (start, speed_mps) =
        (moved([0.0; 3], bearing, range_m), doppler_hz * room.wavelength_m / 2.0);
    let (inside_m, outside_m) = (range_m - WALK_M.start, WALK_M.end - range_m);
    // Towards the further end first, so that a short run sees a steady walk.
    if outside_m > inside_m {
        Track::shuttle(start, bearing, speed_mps, (inside_m, outside_m))
    } else {
        Track::shuttle(start, bearing, -speed_mps, (outside_m, inside_m))
    }
}

/// A discharge lamp on the mains, which reflects only while it conducts.
struct Lamp {
    flicker_hz: f64,
    start_cycles: f64,
    duty: f64,
    /// At least a sample, which then holds the mean of both states.
    edge_s: f64,
}

impl Lamp {
    fn modulate(&self, time_s: f64, sample_s: f64, wave: &mut [Sample]) {
        // Cycles count from the middle of the dark time, so that both edges mirror each other.
        let first = (self.start_cycles + time_s * self.flicker_hz).fract() as f32;
        let per_sample = (self.flicker_hz * sample_s) as f32;
        let (half_duty, steepness) =
            (self.duty as f32 / 2.0, (self.edge_s * self.flicker_hz).recip() as f32);
        for (sample, index) in wave.iter_mut().zip(0u16..) {
            let cycles = first + per_sample * f32::from(index);
            let from_middle = (cycles - 0.5).abs().min((cycles - 1.5).abs());
            *sample *= (0.5 + (half_duty - from_middle) * steepness).clamp(0.0, 1.0);
        }
    }
}

/// A lamp driven by an inverter, whose reflection has two tones of equal strength.
struct Ballast {
    frequency_hz: f64,
    wander_hz: f64,
    /// The rate of each half of the wander, and its phase in cycles at time zero.
    wanders: [(f64, f64); 2],
    /// The phase of the second tone against the first.
    harmonic: Complex,
}

impl Ballast {
    /// The inverter's phase: the integral of its frequency.
    fn cycles(&self, time_s: f64) -> f64 {
        let wander = |(rate_hz, start): (f64, f64)| {
            self.wander_hz / 2.0 * (TAU * (start + rate_hz * time_s)).sin() / (TAU * rate_hz)
        };
        self.frequency_hz * time_s + self.wanders.map(wander).iter().sum::<f64>()
    }

    /// The frequency is held through the stretch, and the phase is exact at both its ends.
    fn modulate(&self, time_s: f64, sample_s: f64, wave: &mut [Sample]) {
        let len = wave.len() as f64;
        let (first, last) = (self.cycles(time_s), self.cycles(time_s + len * sample_s));
        let turn = Complex::cis(TAU * (last - first) / len);
        let mut tone = Complex::cis(TAU * first.fract());
        for sample in wave {
            *sample *= (tone.re + (tone * tone * self.harmonic).re) as f32;
            tone *= turn;
        }
    }
}
