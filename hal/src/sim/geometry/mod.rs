//! Where the antennas, the reflectors and the tags stand.
//!
//! Both arrays are rows along y, centred on the origin and facing +x, the transmitting one above
//! the receiving one. No draw depends on the frequency or on a tag's place, so one seed is the same
//! room at every frequency and wherever a tag is put.

mod rays;
mod track;

use std::f64::consts::{FRAC_PI_3, PI, TAU};
use std::sync::Arc;

use rand::RngExt;
use scatterbeam_dsp::{Complex, random};

pub use self::rays::Rays;
use self::rays::Reflector;
pub use self::track::{Point, Track, direction, distance, length, moved};
use super::{Generator, Scene, TagSpec};

pub const LIGHT_SPEED_MPS: f64 = 299_792_458.0;
/// Enough for Rice's law to hold in deep fades.
const REFLECTORS: usize = 16;
/// They stand all round, this far from the arrays: a delay spread of about 15 ns, as in an office.
const REFLECTOR_RANGE_M: std::ops::Range<f64> = 2.0..9.0;
/// Each array is this far above or below the origin.
const ARRAY_HEIGHT_M: f64 = 0.1;
/// Things in front of the arrays are within this angle of +x, and a third of it of the level.
const FIELD_OF_VIEW_RAD: f64 = FRAC_PI_3;
/// The length of the line on which a reflector, or a tag without a velocity of its own, moves.
const SHUTTLE_M: f64 = 1.0;

pub struct Room {
    pub tx: Vec<Point>,
    pub rx: Vec<Point>,
    pub wavelength_m: f64,
    reflectors: Arc<[Reflector]>,
}

impl Room {
    pub fn new(scene: &Scene, rng: &mut Generator) -> Self {
        let model = &scene.impairments;
        let wavelength_m = LIGHT_SPEED_MPS / scene.frequency_hz;
        let array = |antennas: usize, z: f64| {
            let y = |index| (index as f64 - (antennas - 1) as f64 / 2.0) * model.antenna_spacing_m;
            (0..antennas).map(|index| [0.0, y(index), z]).collect()
        };
        // A reflector lengthens a ray by at most twice what it moves.
        let speed_mps = model.doppler_hz * wavelength_m / 2.0;
        let reflector = |_| {
            let bearing = direction(rng.random_range(-PI..PI), rng.random_range(-0.5..0.5));
            let start = moved([0.0; 3], bearing, rng.random_range(REFLECTOR_RANGE_M));
            let heading = direction(rng.random_range(-PI..PI), 0.0);
            let behind_m = rng.random_range(0.0..SHUTTLE_M);
            Reflector {
                track: Track::shuttle(start, heading, speed_mps, (behind_m, SHUTTLE_M - behind_m)),
                coefficient: random::phasor(rng) / (REFLECTORS as f64).sqrt(),
            }
        };
        Self {
            tx: array(scene.tx_antennas, ARRAY_HEIGHT_M),
            rx: array(scene.rx_antennas, -ARRAY_HEIGHT_M),
            wavelength_m,
            reflectors: (0..REFLECTORS).map(reflector).collect(),
        }
    }

    /// Every transmit and receive antenna together, a receive antenna at a time.
    pub fn pairs(&self) -> impl Iterator<Item = (Point, Point)> {
        self.rx.iter().flat_map(|&rx| self.tx.iter().map(move |&tx| (tx, rx)))
    }

    /// What a path of this length does to the carrier's phase.
    pub fn phasor(&self, length_m: f64) -> Complex {
        Complex::cis(-TAU * length_m / self.wavelength_m)
    }

    /// Where a tag stands and how it moves. What its spec leaves open is drawn.
    pub fn track(&self, scene: &Scene, spec: &TagSpec, rng: &mut Generator) -> Track {
        let drawn = moved([0.0; 3], bearing_in_view(rng), spec.distance_m);
        let heading = direction(rng.random_range(-PI..PI), 0.0);
        let start = spec.position_m.unwrap_or(drawn);
        let speed_mps = scene.impairments.tag_speed_mps;
        let mut track =
            Track::shuttle(start, heading, speed_mps, (SHUTTLE_M / 2.0, SHUTTLE_M / 2.0));
        track.start_s = spec.arrives_s;
        if let Some(velocity) = spec.velocity_mps {
            track.velocity = velocity;
            track.ends_m = spec.travel_m.map(|travel_m| (0.0, travel_m));
        }
        track
    }

    /// The rays between `antennas` and a tag: the direct one, and one by way of each reflector.
    /// Their mean power is `gain` times that of free space.
    pub fn rays(&self, scene: &Scene, antennas: &[Point], track: Track, gain: f64) -> Rays {
        let reflectors = self.reflectors.clone();
        Rays::with_reflectors(scene, self.wavelength_m, antennas, track, gain, reflectors)
    }

    /// The direct ray alone, of this `amplitude` at any distance.
    pub fn ray(&self, scene: &Scene, antennas: &[Point], track: Track, amplitude: f64) -> Rays {
        Rays::direct(scene, self.wavelength_m, antennas, track, amplitude)
    }
}

/// The direction of something in front of the arrays.
pub fn bearing_in_view(rng: &mut Generator) -> Point {
    let mut angle = || rng.random_range(-FIELD_OF_VIEW_RAD..FIELD_OF_VIEW_RAD);
    direction(angle(), angle() / 3.0)
}
