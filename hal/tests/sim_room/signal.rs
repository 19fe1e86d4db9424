//! Puts known signals through a scene, and measures what comes out.

use std::f64::consts::TAU;

use scatterbeam_dsp::{Complex, Samples, narrow, widen};
use scatterbeam_hal::Time;
use scatterbeam_hal::sim::{Air, Scene};

pub const RATE_HZ: f64 = 2e6;
pub const OFF: f64 = -300.0;
pub const LIGHT_SPEED_MPS: f64 = 299_792_458.0;

/// One antenna each way, and nothing between them.
pub fn void() -> Scene {
    let mut scene = Scene::default();
    scene.tx_antennas = 1;
    scene.rx_antennas = 1;
    scene.tags.clear();
    scene.noise_dbm = -250.0;
    scene.coherence_blocks = None;
    scene.impairments.leakage_db = OFF;
    scene
}

/// The same with a lossless cable.
pub fn cable() -> Scene {
    let mut scene = void();
    scene.impairments.leakage_db = 0.0;
    scene
}

/// What each receiver takes while every transmitter sends `len` samples of `signal` from `time` on.
pub fn through(
    air: &mut Air,
    scene: &Scene,
    time: Time,
    len: usize,
    signal: impl Fn(usize) -> Complex,
) -> Vec<Vec<Complex>> {
    let sent = Samples::from_fn(scene.tx_antennas, len, |_, index| narrow(signal(index)));
    let mut received = Samples::new(scene.rx_antennas, len + len / 1000 + 1);
    air.propagate(time, sent.all(), &mut received);
    received.rows().map(|row| row.iter().copied().map(widen).collect()).collect()
}

/// What the first receiver takes of a signal that begins with the scene.
pub fn receive(scene: &Scene, len: usize, signal: impl Fn(usize) -> Complex) -> Vec<Complex> {
    through(&mut Air::new(scene).0, scene, 0, len, signal).swap_remove(0)
}

/// The channel to the first receiver at each of some times, which must rise.
pub fn channel_at(scene: &Scene, times_s: impl IntoIterator<Item = f64>) -> Vec<Complex> {
    let mut air = Air::new(scene).0;
    let at = |time_s| through(&mut air, scene, (time_s * RATE_HZ) as Time, 1, carrier)[0][0];
    times_s.into_iter().map(at).collect()
}

/// One watt.
pub fn carrier(_: usize) -> Complex {
    Complex::ONE
}

pub fn tone(frequency_hz: f64) -> impl Fn(usize) -> Complex {
    move |index| Complex::cis(TAU * frequency_hz / RATE_HZ * index as f64)
}

/// The amplitude and phase of the tone at this frequency, under a Hann window.
pub fn tone_in(samples: &[Complex], frequency_hz: f64) -> Complex {
    let (len, tone) = (samples.len() as f64, tone(-frequency_hz));
    let hann = |index: usize| 1.0 - (TAU * index as f64 / len).cos();
    samples.iter().enumerate().map(|(n, sample)| sample * tone(n) * hann(n)).sum::<Complex>() / len
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values: Vec<_> = values.into_iter().collect();
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn power_w(samples: &[Complex]) -> f64 {
    mean(samples.iter().map(Complex::norm_sqr))
}

/// The power in a hertz at this frequency, by Welch's method.
pub fn density(samples: &[Complex], frequency_hz: f64) -> f64 {
    const SEGMENT: usize = 512;
    let noise_bandwidth_hz = 1.5 * RATE_HZ / SEGMENT as f64;
    mean(samples.chunks_exact(SEGMENT).map(|part| tone_in(part, frequency_hz).norm_sqr()))
        / noise_bandwidth_hz
}

pub fn db(amplitude: Complex) -> f64 {
    20.0 * amplitude.norm().log10()
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not {expected} ± {tolerance}");
}
