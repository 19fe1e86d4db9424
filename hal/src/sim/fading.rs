//! Channel coefficients that fade.

use std::f64::consts::TAU;

use rand::RngExt;
use scatterbeam_dsp::units::from_db;
use scatterbeam_dsp::{Complex, Sample, narrow, random};

use super::{Fading, Generator, Impairments};

/// The paths summed into one moving process: enough for Rayleigh's law to hold in deep fades.
const PATHS: usize = 16;

/// A phasor that turns at a steady rate.
#[derive(Clone, Copy, Debug, Default)]
struct Path {
    value: Complex,
    turn_per_step: Complex,
}

/// One coefficient of unit mean power, after Clarke's model: paths from all round, each with the
/// Doppler shift of its angle. Without Doppler it is a plain draw from its law.
#[derive(Clone, Debug)]
pub struct Coefficient {
    law: Law,
    doppler_cycles_per_step: f64,
    direct: Path,
    /// The paths of one or more independent Gaussian processes, one after another.
    scattered: Vec<Path>,
}

#[derive(Clone, Copy, Debug)]
enum Law {
    Rice {
        direct_share: f64,
    },
    /// The power is the mean square of 2m real Gaussians.
    Nakagami {
        gaussians: usize,
    },
}

impl Coefficient {
    pub fn rayleigh(doppler_cycles_per_step: f64, rng: &mut Generator) -> Self {
        Self::new(Law::Rice { direct_share: 0.0 }, doppler_cycles_per_step, rng)
    }

    fn new(law: Law, doppler_cycles_per_step: f64, rng: &mut Generator) -> Self {
        let mut coefficient =
            Self { law, doppler_cycles_per_step, direct: Path::default(), scattered: Vec::new() };
        let processes =
            if let Law::Nakagami { gaussians } = law { gaussians.div_ceil(2) } else { 1 };
        coefficient.scattered.resize(processes * coefficient.paths(), Path::default());
        coefficient.redraw(rng);
        coefficient
    }

    fn paths(&self) -> usize {
        if self.doppler_cycles_per_step > 0.0 { PATHS } else { 1 }
    }

    fn redraw(&mut self, rng: &mut Generator) {
        let (paths, doppler) = (self.paths(), self.doppler_cycles_per_step);
        let turn =
            |rng: &mut Generator| Complex::cis(TAU * doppler * (TAU * rng.random::<f64>()).cos());
        self.direct = Path { value: random::phasor(rng), turn_per_step: turn(rng) };
        for path in &mut self.scattered {
            let value = if paths == 1 {
                random::gaussian(rng, 1.0)
            } else {
                random::phasor(rng) / (paths as f64).sqrt()
            };
            *path = Path { value, turn_per_step: turn(rng) };
        }
    }

    pub fn advance(&mut self, steps: u32) {
        for path in self.scattered.iter_mut().chain([&mut self.direct]) {
            path.value *=
                if steps == 1 { path.turn_per_step } else { path.turn_per_step.powu(steps) };
        }
    }

    pub fn value(&self) -> Complex {
        let processes = self
            .scattered
            .chunks(self.paths())
            .map(|paths| paths.iter().map(|path| path.value).sum::<Complex>());
        match self.law {
            Law::Rice { direct_share } => {
                self.direct.value * direct_share.sqrt()
                    + processes.sum::<Complex>() * (1.0 - direct_share).sqrt()
            }
            Law::Nakagami { gaussians } => {
                let parts = processes.flat_map(|process| [process.re, process.im]).take(gaussians);
                self.direct.value
                    * (2.0 * parts.map(|part| part * part).sum::<f64>() / gaussians as f64).sqrt()
            }
        }
    }
}

/// The channel between a tag and every antenna of one array.
#[derive(Clone, Debug)]
pub struct Hop {
    amplitude: f64,
    coefficients: Vec<Coefficient>,
    gains: Vec<Sample>,
}

impl Hop {
    pub fn new(
        antennas: usize,
        mean_gain: f64,
        model: &Impairments,
        step_s: f64,
        rng: &mut Generator,
    ) -> Self {
        let k_factor = from_db(model.rician_k_db);
        let law = match model.fading {
            Fading::Rayleigh => Law::Rice { direct_share: 0.0 },
            Fading::Rician | Fading::Geometric => {
                Law::Rice { direct_share: k_factor / (1.0 + k_factor) }
            }
            Fading::Nakagami => {
                Law::Nakagami { gaussians: ((2.0 * model.nakagami_m).round() as usize).max(1) }
            }
        };
        let coefficients =
            (0..antennas).map(|_| Coefficient::new(law, model.doppler_hz * step_s, rng)).collect();
        let mut hop =
            Self { amplitude: mean_gain.sqrt(), coefficients, gains: vec![Sample::ZERO; antennas] };
        hop.change(|_| ());
        hop
    }

    /// The amplitude gain to each antenna.
    pub fn gains(&self) -> &[Sample] {
        &self.gains
    }

    pub fn redraw(&mut self, rng: &mut Generator) {
        self.change(|coefficient| coefficient.redraw(rng));
    }

    pub fn advance(&mut self, steps: u32) {
        if self.coefficients[0].paths() > 1 {
            self.change(|coefficient| coefficient.advance(steps));
        }
    }

    fn change(&mut self, mut change: impl FnMut(&mut Coefficient)) {
        for (gain, coefficient) in self.gains.iter_mut().zip(&mut self.coefficients) {
            change(coefficient);
            *gain = narrow(coefficient.value() * self.amplitude);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn hop(fading: Fading, doppler_hz: f64) -> Hop {
        let model = Impairments { fading, doppler_hz, nakagami_m: 2.5, ..Impairments::default() };
        Hop::new(20_000, 1.0, &model, 1e-3, &mut Generator::seed_from_u64(1))
    }

    #[test]
    fn each_law_has_unit_power_and_its_own_depth_of_fading() {
        let k = from_db(6.0);
        let variances = [
            (Fading::Rayleigh, 1.0),
            (Fading::Rician, (1.0 + 2.0 * k) / (1.0 + k).powi(2)),
            (Fading::Nakagami, 0.4),
        ];
        for (fading, variance) in variances {
            for doppler_hz in [0.0, 3.0] {
                let hop = hop(fading, doppler_hz);
                let moment = |n| {
                    hop.gains().iter().map(|gain| f64::from(gain.norm_sqr()).powi(n)).sum::<f64>()
                        / 2e4
                };
                assert!((moment(1) - 1.0).abs() < 0.03, "{fading:?}");
                assert!(
                    ((moment(2) - moment(1).powi(2)) / variance - 1.0).abs() < 0.12,
                    "{fading:?}"
                );
            }
        }
    }

    #[test]
    fn correlation_in_time_follows_the_bessel_function() {
        // J0(2π · 3 Hz · t) at 53 ms, at its first zero and at its first minimum.
        for (steps, expected) in [(53, 0.7656), (128, 0.0), (203, -0.4028)] {
            let mut hop = hop(Fading::Rayleigh, 3.0);
            let before = hop.gains().to_vec();
            hop.advance(steps);
            let correlation = scatterbeam_dsp::kernel::correlate(hop.gains(), &before).re / 2e4;
            assert!((correlation - expected).abs() < 0.025, "{correlation} after {steps} ms");
        }
    }
}
