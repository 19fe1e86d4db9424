//! Signals written down from their formulas, for the tests.

use std::f64::consts::TAU;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::{Complex, Sample, narrow, random};

pub fn tone(power: f64, hz: f64, time_s: f64) -> Complex {
    Complex::from_polar(power.sqrt(), TAU * hz * time_s)
}

/// `len` samples of a function of the seconds, in white noise.
pub fn signal(rate_hz: f64, len: usize, noise: f64, of: impl Fn(f64) -> Complex) -> Vec<Sample> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(len as u64);
    (0..len).map(|at| narrow(of(at as f64 / rate_hz) + random::gaussian(&mut rng, noise))).collect()
}
