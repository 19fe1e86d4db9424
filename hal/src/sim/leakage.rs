//! The direct channel from every transmit antenna to every receive antenna.

use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, kernel, narrow, random};

use super::fading::Coefficient;
use super::geometry::{Room, distance};
use super::impairments::amplitude;
use super::{Fading, Generator, Scene};

/// How many samples before the present an echo reaches back.
pub const ECHOES: usize = 2;
const DRIFT_HZ: f64 = 0.2;

/// Every matrix here is stored a receive antenna at a time.
#[derive(Clone, Debug)]
pub struct Leakage {
    steady: Vec<Complex>,
    drift_amplitude: f64,
    drift: Vec<Coefficient>,
    /// The matrix for each delay in samples, the first being the direct path as it is now.
    taps: Vec<Vec<Sample>>,
    echo: Vec<Sample>,
}

impl Leakage {
    pub fn new(scene: &Scene, room: &Room, rng: &mut Generator) -> Self {
        let model = &scene.impairments;
        let pairs = scene.rx_antennas * scene.tx_antennas;
        let level = amplitude(model.leakage_db);
        let mut steady: Vec<_> = (0..pairs).map(|_| random::phasor(rng) * level).collect();
        if model.fading == Fading::Geometric {
            for (gain, (tx, rx)) in steady.iter_mut().zip(room.pairs()) {
                *gain *= room.phasor(distance(tx, rx));
            }
        }
        let mut taps = vec![steady.iter().copied().map(narrow).collect()];
        for echo in (0..ECHOES).map(|index| level * amplitude(model.echo_db - 10.0 * index as f64))
        {
            taps.extend(
                (echo > 0.0).then(|| {
                    (0..pairs).map(|_| narrow(random::gaussian(rng, echo * echo))).collect()
                }),
            );
        }
        let drift_amplitude = level * amplitude(model.drift_db);
        let cycles_per_step = DRIFT_HZ * scene.step_samples() as f64 / scene.sample_rate_hz;
        let drifting = if drift_amplitude > 0.0 { pairs } else { 0 };
        let drift = (0..drifting).map(|_| Coefficient::rayleigh(cycles_per_step, rng)).collect();
        let mut leakage = Self {
            steady,
            drift_amplitude,
            drift,
            taps,
            echo: vec![Sample::ZERO; scene.step_samples()],
        };
        leakage.advance(0);
        leakage
    }

    pub fn advance(&mut self, steps: u32) {
        for ((tap, steady), drift) in self.taps[0].iter_mut().zip(&self.steady).zip(&mut self.drift)
        {
            drift.advance(steps);
            *tap = narrow(steady + drift.value() * self.drift_amplitude);
        }
    }

    /// Sets `received` to the leakage of `radiated`, which begins [`ECHOES`] samples earlier.
    pub fn apply(&mut self, radiated: SamplesView, received: &mut Samples) {
        let (len, antennas) = (received.len(), radiated.row_count());
        for (r, row) in received.rows_mut().enumerate() {
            for (delay, tap) in self.taps.iter().enumerate() {
                let (weights, source) = (
                    &tap[r * antennas..][..antennas],
                    radiated.window(ECHOES - delay..ECHOES - delay + len),
                );
                if delay == 0 {
                    kernel::combine(weights, source, row);
                } else {
                    kernel::combine(weights, source, &mut self.echo[..len]);
                    kernel::add_scaled(Sample::ONE, &self.echo[..len], row);
                }
            }
        }
    }
}
