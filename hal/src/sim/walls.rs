//! Echoes of the leakage from things that stand still, each with the delay of its distance.

use std::f64::consts::TAU;

use rand::RngExt;
use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, kernel, narrow, random};

use super::filter::{convolve, sinc};
use super::geometry::{LIGHT_SPEED_MPS, Room, bearing_in_view, distance, moved};
use super::impairments::amplitude;
use super::{Generator, Scene};

/// From a bench at 1.5 m to the far end of a hall at 27 m.
const DELAYS_S: [f64; 5] = [10e-9, 35e-9, 70e-9, 120e-9, 180e-9];
/// Each echo is this much weaker than the one before.
const DECAY_DB: f64 = 4.0;
/// At a `spread` of 1, each delay is within this share of its own.
const DELAY_SHARE: f64 = 0.2;
/// How far the Lanczos filter that makes a fraction of a sample's delay reaches each way.
const REACH: usize = 4;

pub struct Walls {
    /// The filter between each two antennas, a receive antenna at a time, with its oldest tap first.
    taps: Vec<Vec<Sample>>,
    echo: Vec<Sample>,
}

impl Walls {
    /// `None` if there are no such echoes.
    pub fn new(scene: &Scene, room: &Room, rng: &mut Generator) -> Option<Self> {
        let model = &scene.impairments;
        let first = amplitude(model.leakage_db) * amplitude(model.wall_echo_db);
        if first == 0.0 {
            return None;
        }
        // Each echo between each two antennas: which those are, its delay in samples and its gain.
        let mut echoes = Vec::new();
        for (index, delay_s) in DELAYS_S.into_iter().enumerate() {
            let delay_s =
                delay_s * (1.0 + model.spread * DELAY_SHARE * rng.random_range(-1.0..=1.0));
            let wall = moved([0.0; 3], bearing_in_view(rng), delay_s * LIGHT_SPEED_MPS / 2.0);
            let gain = random::phasor(rng) * first * amplitude(-DECAY_DB * index as f64);
            echoes.extend(room.pairs().enumerate().map(|(pair, (tx, rx))| {
                let length_m = distance(tx, wall) + distance(wall, rx);
                let delay = length_m / LIGHT_SPEED_MPS * scene.sample_rate_hz;
                (pair, delay, gain * room.phasor(length_m))
            }));
        }
        let longest = echoes.iter().map(|&(_, delay, _)| delay as usize).max().unwrap_or(0);
        let pairs = scene.tx_antennas * scene.rx_antennas;
        let mut taps = vec![vec![Sample::ZERO; longest + 2 * REACH]; pairs];
        for (pair, delay, gain) in echoes {
            let weights = interpolator(delay.fract(), scene.carrier_cycles());
            for (tap, weight) in taps[pair][longest - delay as usize..].iter_mut().zip(weights) {
                *tap += narrow(gain * weight);
            }
        }
        Some(Self { taps, echo: vec![Sample::ZERO; scene.step_samples()] })
    }

    /// How many samples before a stretch, and how many after it, its echoes draw on.
    pub fn reach(&self) -> (usize, usize) {
        (self.taps[0].len() - REACH, REACH - 1)
    }

    /// Adds the echoes of `radiated`, which has that [reach](Self::reach), to `received`.
    pub fn add(&mut self, radiated: SamplesView, received: &mut Samples) {
        let echo = &mut self.echo[..received.len()];
        for (row, filters) in received.rows_mut().zip(self.taps.chunks(radiated.row_count())) {
            for (taps, line) in filters.iter().zip(radiated.rows()) {
                convolve(taps, line, echo);
                kernel::add_scaled(Sample::ONE, echo, row);
            }
        }
    }
}

/// The weights, oldest sample first, that delay by `fraction` of a sample. They are true over the
/// band around the oscillator, where the signal lies, and leave the carrier as it is.
fn interpolator(fraction: f64, carrier_cycles: f64) -> [Complex; 2 * REACH] {
    let weights: [Complex; 2 * REACH] = std::array::from_fn(|tap| {
        let x = tap as f64 - REACH as f64 + fraction;
        Complex::cis(TAU * carrier_cycles * x) * sinc(x) * sinc(x / REACH as f64)
    });
    let sum: Complex = weights.iter().sum();
    weights.map(|weight| weight / sum)
}
