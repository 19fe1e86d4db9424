//! Takes phase noise and interference out of the signatures of one tag under several beams.
//!
//! A signature's error is far larger along the phase noise than elsewhere, and no one reply can tell
//! that part from the tag. But a tag's channel has rank one: under beam k its signature is `a_k g`,
//! with one g for all. So each `a_k` follows from the dimensions that are clean.

use crate::Complex;
use crate::antennas::{PerAntenna, inner, power_w};
use crate::widely_linear::Covariance;

/// The most rounds of alternating least squares. It takes a few with four antennas, and tens with
/// two, where little is left over to fix g along the phase noise.
const MAX_ROUNDS: usize = 50;
/// It ends when a round gains less than this in χ², of which one standard error is worth 1.
const LEAST_GAIN: f64 = 0.02;

/// The maximum-likelihood fit of `a_k g` to signatures whose errors have known covariances.
#[derive(Clone, Debug)]
pub struct RankOneFit {
    /// The first `len` are in use.
    probes: Vec<Probe>,
    len: usize,
    direction: PerAntenna,
    normal_matrix: Covariance,
}

#[derive(Clone, Debug)]
struct Probe {
    signature: PerAntenna,
    error: Covariance,
    gain: Complex,
    /// The error variance of `gain`, if g is right.
    variance: f64,
}

impl RankOneFit {
    /// For up to `most` signatures.
    pub fn new(antennas: usize, most: usize) -> Self {
        let probe = Probe {
            signature: PerAntenna::new(),
            error: Covariance::new(antennas),
            gain: Complex::ZERO,
            variance: 0.0,
        };
        Self {
            probes: vec![probe; most],
            len: 0,
            direction: PerAntenna::new(),
            normal_matrix: Covariance::new(antennas),
        }
    }

    /// Forgets all signatures.
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Adds a signature, if there is room. The covariance of its `error` must be ready to solve.
    pub fn add(&mut self, signature: &[Complex], error: &Covariance) {
        if let Some(probe) = self.probes.get_mut(self.len) {
            probe.signature = signature.iter().copied().collect();
            probe.error.copy_from(error);
            self.len += 1;
        }
    }

    /// Fits the signatures, of which there must be one. Returns the power in each entry of the error
    /// that is left in `a_k g`. If they fit worse than their noise explains, as when the tag has moved, that
    /// counts too.
    pub fn fit(&mut self) -> f64 {
        self.direction = self.probes[0].signature.clone();
        let mut misfit = self.fit_gains();
        for _ in 0..MAX_ROUNDS {
            self.fit_direction();
            let before = std::mem::replace(&mut misfit, self.fit_gains());
            if before - misfit < LEAST_GAIN {
                break;
            }
        }
        let (antennas, probes) = (self.direction.len(), &self.probes[..self.len]);
        let freedom = 2 * (antennas - 1) * (self.len - 1);
        let excess = if freedom > 0 { (misfit / freedom as f64).max(1.0) } else { 1.0 };
        let variance = probes.iter().map(|probe| probe.variance).sum::<f64>() / self.len as f64;
        excess * variance * power_w(&self.direction) / antennas as f64
    }

    /// The signatures as they were fitted, in the order in which they were added.
    pub fn signatures(&self) -> impl Iterator<Item = PerAntenna> {
        self.probes[..self.len].iter().map(|probe| scaled(&self.direction, probe.gain))
    }

    /// Fits each `a_k`, as two real unknowns. Returns χ².
    fn fit_gains(&mut self) -> f64 {
        let axes = [self.direction.clone(), scaled(&self.direction, Complex::I)];
        let mut misfit = 0.0;
        for probe in &mut self.probes[..self.len] {
            let weights = [0, 1].map(|axis| probe.error.solve(&axes[axis]));
            let along = |values: &[Complex]| [0, 1].map(|axis| inner(&weights[axis], values).re);
            let ([a, b], [_, d], [x, y]) =
                (along(&axes[0]), along(&axes[1]), along(&probe.signature));
            let determinant = a * d - b * b;
            probe.gain = Complex::new(d * x - b * y, a * y - b * x) / determinant;
            probe.variance = (a + d) / determinant;
            let error = less(&probe.signature, probe.gain, &self.direction);
            misfit += inner(&probe.error.solve(&error), &error).re;
        }
        misfit
    }

    /// Fits g, as 2R real unknowns, by the normal equations.
    fn fit_direction(&mut self) {
        let mut sum = scaled(&self.direction, Complex::ZERO);
        self.normal_matrix.clear();
        for Probe { signature, error, gain, .. } in &self.probes[..self.len] {
            for index in 0..2 * signature.len() {
                self.normal_matrix.add(&scaled(&error.whitening_row(index), gain.conj()), 1.0);
            }
            let weighted = error.solve(&less(signature, *gain, &self.direction));
            sum.iter_mut().zip(weighted).for_each(|(sum, value)| *sum += value * gain.conj());
        }
        // It is solved for the change, so that the loading only damps that, and biases nothing.
        self.normal_matrix.factorise(0.0);
        let change = self.normal_matrix.solve(&sum);
        self.direction.iter_mut().zip(change).for_each(|(value, change)| *value += change);
    }
}

fn scaled(values: &[Complex], by: Complex) -> PerAntenna {
    values.iter().map(|value| value * by).collect()
}

/// What `gain` times `direction` leaves of `signature`.
fn less(signature: &[Complex], gain: Complex, direction: &[Complex]) -> PerAntenna {
    signature.iter().zip(direction).map(|(value, along)| value - gain * along).collect()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::{gaussian, rayleigh};

    /// Four probes of a tag whose entries have a power of 1, each with phase noise of that power too.
    #[test]
    fn phase_noise_leaves_the_ratios_between_probes_near_the_thermal_noise() {
        const NOISE: f64 = 1e-4;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for (antennas, most) in [(4, 4.0), (2, 30.0)] {
            let (mut fit, mut error) = (RankOneFit::new(antennas, 4), Covariance::new(antennas));
            let mut errors: Vec<f64> = (0..101)
                .map(|_| {
                    let tag = rayleigh(&mut rng, antennas, 1.0);
                    let leakage = rayleigh(&mut rng, antennas, 1.0);
                    let gains = [0; 4].map(|_| 1.0 + gaussian(&mut rng, 0.1));
                    fit.clear();
                    for gain in gains {
                        let along = &leakage + rayleigh(&mut rng, antennas, 0.3);
                        let phase = Complex::from(gaussian(&mut rng, 2.0).re);
                        let noise = rayleigh(&mut rng, antennas, NOISE);
                        error.clear();
                        error.add(along.as_slice(), 1.0);
                        error.factorise(NOISE / 2.0);
                        fit.add((&tag * gain + &along * phase + noise).as_slice(), &error);
                    }
                    fit.fit();
                    let fitted: Vec<_> = fit.signatures().collect();
                    let ratio = inner(&fitted[0], &fitted[3]) / power_w(&fitted[0]);
                    // With no phase noise, the ratio's error would have this variance.
                    (ratio - gains[3] / gains[0]).norm_sqr() / (2.0 * NOISE / tag.norm_squared())
                })
                .collect();
            errors.sort_by(f64::total_cmp);
            assert!((0.5..most).contains(&errors[50]), "{antennas} antennas: {errors:?}");
        }
    }
}
