//! Takes phase noise and interference out of the signatures of one tag under several beams.
//!
//! A signature's error is far larger along the phase noise than elsewhere, and no one reply can tell
//! that part from the tag. But a tag's channel has rank one: under beam k its signature is `a_k g`,
//! with one g for all. So each `a_k` follows from the dimensions that are clean. With two antennas
//! one group of beams hardly fixes g, so what the tag's last group showed of it counts as one more.

use crate::antennas::{PerAntenna, inner, power_w};
use crate::widely_linear::Covariance;
use crate::{Complex, MAX_TAGS};

/// The most Gauss-Newton steps. Two or three do, unless the signatures hardly fix g.
const MAX_ROUNDS: usize = 12;
/// The most signatures from which it starts.
const MAX_STARTS: usize = 4;
/// The power by which g may change from one group to the next, as a share: 0.05 rad, as when a tag
/// moves by 2 cm among echoes. A larger change shows in χ², and the earlier g is then left out.
const DRIFT: f64 = 0.003;
/// It ends when a round gains less than this in χ², of which one standard error is worth 1.
const LEAST_GAIN: f64 = 0.02;

/// The maximum-likelihood fit of `a_k g` to signatures whose errors have known covariances.
#[derive(Clone, Debug)]
pub struct RankOneFit {
    /// The first `len` are in use. Of those, `added` are signatures, and one more may be an earlier g.
    probes: Vec<Probe>,
    len: usize,
    added: usize,
    /// For the tags that were last fitted, the latest first: the name, g, and the error of g.
    earlier: Vec<(Option<u64>, PerAntenna, Covariance)>,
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
            probes: vec![probe; most + 1],
            len: 0,
            added: 0,
            earlier: vec![(None, PerAntenna::new(), Covariance::new(antennas)); MAX_TAGS + 1],
            direction: PerAntenna::new(),
            normal_matrix: Covariance::new(antennas),
        }
    }

    /// Forgets all signatures.
    pub fn clear(&mut self) {
        self.added = 0;
    }

    /// Adds a signature, if there is room. The covariance of its `error` must be ready to solve.
    pub fn add(&mut self, signature: &[Complex], error: &Covariance) {
        if self.added + 1 < self.probes.len() {
            self.probes[self.added].set(signature, error);
            self.added += 1;
        }
    }

    /// Fits the signatures, of which there must be one, of the tag with this `name`. Returns the power
    /// in each entry of the white noise that would leave their ratios as uncertain. If they fit worse
    /// than their errors explain, as when the tag has moved, that counts too.
    pub fn fit(&mut self, name: u64) -> f64 {
        let known = self.earlier.iter().position(|(earlier, ..)| *earlier == Some(name));
        self.earlier[..=known.unwrap_or(MAX_TAGS)].rotate_right(1);
        let mut misfit = f64::INFINITY;
        if known.is_some() {
            let (_, direction, error) = &self.earlier[0];
            self.probes[self.added].set(direction, error);
            self.len = self.added + 1;
            misfit = self.search();
        }
        if known.is_none() || !self.is_plausible(misfit) {
            self.len = self.added;
            misfit = self.search();
        }
        self.remember(name);

        let (antennas, freedom) = (self.direction.len(), self.freedom());
        let others = &self.probes[1..self.added];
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
        self.probes[..self.added].iter().map(|probe| scaled(&self.direction, probe.gain))
    }

    fn freedom(&self) -> usize {
        2 * (self.probes[0].signature.len() - 1) * (self.len - 1)
    }

    /// Noise alone passes this bound on χ² one time in a hundred, or less.
    fn is_plausible(&self, misfit: f64) -> bool {
        misfit < 3.0 * (self.freedom() + 1) as f64
    }

    /// Returns the least χ². Probes are much alike, so each is a rough g to start from.
    fn search(&mut self) -> f64 {
        let mut best = (f64::INFINITY, self.probes[0].signature.clone());
        for start in 0..self.added.min(MAX_STARTS) {
            self.direction = self.probes[start].signature.clone();
            let misfit = self.descend();
            if misfit < best.0 {
                best = (misfit, self.direction.clone());
            }
            if self.is_plausible(misfit) {
                break;
            }
        }
        self.direction = best.1;
        self.fit_gains().0
    }

    /// The error covariance of g is the inverse of the normal matrix.
    fn remember(&mut self, name: u64) {
        let (earlier, direction, error) = &mut self.earlier[0];
        (*earlier, *direction) = (Some(name), self.direction.clone());
        let dimensions = 2 * direction.len();
        error.clear();
        (0..dimensions).for_each(|row| error.add(&self.normal_matrix.whitening_row(row), 1.0));
        error.factorise(DRIFT * power_w(direction) / dimensions as f64);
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
    fn set(&mut self, signature: &[Complex], error: &Covariance) {
        self.signature = signature.iter().copied().collect();
        self.error.copy_from(error);
    }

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
mod tests;
