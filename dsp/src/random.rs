//! Draws from a caller's seeded generator.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::{Complex, Vector};

/// A circular complex Gaussian of mean power `variance`.
pub fn gaussian(rng: &mut impl Rng, variance: f64) -> Complex {
    Complex::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (variance / 2.0).sqrt()
}

/// A Rayleigh channel to `antennas` antennas, each of mean power gain `gain`.
pub fn rayleigh(rng: &mut impl Rng, antennas: usize, gain: f64) -> Vector {
    Vector::from_fn(antennas, |_, _| gaussian(rng, gain))
}

/// A unit phasor of uniform phase.
pub fn phasor(rng: &mut impl Rng) -> Complex {
    Complex::cis(rng.random::<f64>() * std::f64::consts::TAU)
}
