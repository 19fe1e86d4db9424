//! Takes phase noise and interference out of the signatures of one tag under several beams.
//!
//! A signature's error is far larger along the phase noise than elsewhere, and no one reply can tell
//! that part from the tag. But a tag's channel has rank one: under beam k its signature is `a_k g`,
//! with one g for all. So each `a_k` follows from the dimensions that are clean.

use crate::Complex;
use crate::antennas::{PerAntenna, inner, power_w};
use crate::widely_linear::Covariance;

/// The most Gauss-Newton steps. Two or three do, unless the signatures hardly fix g.
const MAX_ROUNDS: usize = 12;
/// The most signatures from which it starts.
const MAX_STARTS: usize = 4;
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
    /// How the fitted `gain` moves with g, for its real and its imaginary part.
    sensitivity: [PerAntenna; 2],
    /// Its error variance, if g is right.
    variance: f64,
}

impl RankOneFit {
    /// For up to `most` signatures.
    pub fn new(antennas: usize, most: usize) -> Self {
        let probe = Probe {
            signature: PerAntenna::new(),
            error: Covariance::new(antennas),
            gain: Complex::ONE,
            sensitivity: Default::default(),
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

    /// Fits the signatures, of which there must be one. Returns the power in each entry of the white
    /// noise that would leave their ratios as uncertain. If they fit worse than their errors explain,
    /// as when the tag has moved, that counts too.
    pub fn fit(&mut self) -> f64 {
        let antennas = self.probes[0].signature.len();
        let freedom = 2 * (antennas - 1) * (self.len - 1);
        // Probes are much alike, so each is a rough g. A start that ends in a local minimum shows by its χ².
        let mut best = (f64::INFINITY, self.probes[0].signature.clone());
        for start in 0..self.len.min(MAX_STARTS) {
            self.direction = self.probes[start].signature.clone();
            let misfit = self.descend();
            if misfit < best.0 {
                best = (misfit, self.direction.clone());
            }
            if misfit < 3.0 * (freedom + 1) as f64 {
                break;
            }
        }
        self.direction = best.1;
        let (misfit, _) = self.fit_gains();
        let others = &self.probes[1..self.len];
        if others.is_empty() {
            return self.probes[0].error.power_w() / antennas as f64;
        }
        let excess = if freedom > 0 { (misfit / freedom as f64).max(1.0) } else { 1.0 };
        let through_g = |by: &PerAntenna| inner(&self.normal_matrix.solve(by), by).re;
        let variance =
            |probe: &Probe| probe.variance + probe.sensitivity.iter().map(through_g).sum::<f64>();
        // A ratio has the noise of two signatures.
        let variance = others.iter().map(variance).sum::<f64>() / (2 * others.len()) as f64;
        excess * variance * power_w(&self.direction)
    }

    /// The signatures as they were fitted, in the order in which they were added.
    pub fn signatures(&self) -> impl Iterator<Item = PerAntenna> {
        self.probes[..self.len].iter().map(|probe| scaled(&self.direction, probe.gain))
    }

    /// Moves g to the nearest minimum of χ², and returns that.
    fn descend(&mut self) -> f64 {
        let (mut misfit, mut step) = self.fit_gains();
        for _ in 0..MAX_ROUNDS {
            let (before, earlier) = (misfit, self.direction.clone());
            // A step that overshoots is shortened, and at last taken back.
            for share in [1.0, 0.3, 0.1, 0.03, 0.0] {
                self.direction = less(&earlier, Complex::from(-share), &step);
                let next;
                (misfit, next) = self.fit_gains();
                if misfit <= before {
                    step = next;
                    break;
                }
            }
            if before - misfit < LEAST_GAIN {
                break;
            }
        }
        misfit
    }

    /// Fits each `a_k` but the first, which is 1, as two real unknowns. Returns χ², and the step in
    /// g by normal equations from which those unknowns are eliminated.
    fn fit_gains(&mut self) -> (f64, PerAntenna) {
        let axes = [self.direction.clone(), scaled(&self.direction, Complex::I)];
        let (mut misfit, mut gradient) = (0.0, scaled(&self.direction, Complex::ZERO));
        self.normal_matrix.clear();
        for (index, probe) in self.probes[..self.len].iter_mut().enumerate() {
            if index > 0 {
                probe.fit_gain(&axes, &mut self.normal_matrix);
            }
            let back = probe.gain.conj();
            for row in 0..2 * gradient.len() {
                self.normal_matrix.add(&scaled(&probe.error.whitening_row(row), back), 1.0);
            }
            let error = less(&probe.signature, probe.gain, &self.direction);
            let weighted = probe.error.solve(&error);
            misfit += inner(&weighted, &error).re;
            gradient = less(&gradient, -back, &weighted);
        }
        self.normal_matrix.factorise(0.0);
        (misfit, self.normal_matrix.solve(&gradient))
    }
}

impl Probe {
    /// Fits the gain along `axes`, which are g and jg, and takes from `normal_matrix` what that
    /// uses up of this signature.
    fn fit_gain(&mut self, axes: &[PerAntenna; 2], normal_matrix: &mut Covariance) {
        let weights = axes.each_ref().map(|axis| self.error.solve(axis));
        let along = |values: &[Complex]| weights.each_ref().map(|row| inner(row, values).re);
        let ([a, b], [_, d], [x, y]) = (along(&axes[0]), along(&axes[1]), along(&self.signature));
        let determinant = a * d - b * b;
        self.gain = Complex::new(d * x - b * y, a * y - b * x) / determinant;
        self.variance = (a + d) / determinant;
        let [first, second] = weights.map(|row| scaled(&row, self.gain.conj()));
        let real = less(&first, (b / d).into(), &second);
        let imaginary = less(&second, (b / a).into(), &first);
        normal_matrix.add(&first, -a.recip());
        normal_matrix.add(&imaginary, -a / determinant);
        self.sensitivity =
            [scaled(&real, (d / determinant).into()), scaled(&imaginary, (a / determinant).into())];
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
            let mut as_said = 0.0;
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
                    let said = fit.fit();
                    let fitted: Vec<_> = fit.signatures().collect();
                    let ratio = inner(&fitted[0], &fitted[3]) / power_w(&fitted[0]);
                    // With no phase noise, the ratio's error would have the variance 2σ² / |h|².
                    let error =
                        (ratio - gains[3] / gains[0]).norm_sqr() * power_w(&fitted[0]) / 2.0;
                    as_said += error / said / 101.0;
                    error / NOISE
                })
                .collect();
            errors.sort_by(f64::total_cmp);
            assert!((0.6..1.6).contains(&as_said), "{antennas} antennas: {as_said}");
            assert!((0.5..most).contains(&errors[50]), "{antennas} antennas: {errors:?}");
        }
    }
}
