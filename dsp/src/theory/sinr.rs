//! The SINR after each detector, as a function of the tags' powers.

use arrayvec::ArrayVec;

use crate::antennas::inner;
use crate::detect::Kind;
use crate::{Complex, MAX_TAGS};

/// One value for each tag.
pub type PerTag = ArrayVec<f64, MAX_TAGS>;

/// Added to the diagonal, as a share of it, so that tags in the very same direction still solve.
const LOADING: f64 = 1e-12;
/// Under this, rounding would decide an MMSE detector's SINR.
const MIN_SINR: f64 = 1e-13;

/// How well a detector separates tags whose directions at the receivers are fixed.
///
/// It gives what [`Detector::sinr`](crate::detect::Detector::sinr) would for signatures
/// `√power · backward` in unit noise, at less cost and with slopes. Matrices are K × K, by rows.
#[derive(Clone, Debug)]
pub struct Separation {
    kind: Kind,
    tags: usize,
    /// The products `backward_aᴴ backward_b`.
    gram: Vec<Complex>,
    inverse: Vec<Complex>,
    slopes: Vec<f64>,
}

impl Separation {
    pub fn new(max_tags: usize) -> Self {
        let entries = max_tags * max_tags;
        Self {
            kind: Kind::Mmse,
            tags: 0,
            gram: vec![Complex::ZERO; entries],
            inverse: vec![Complex::ZERO; entries],
            slopes: vec![0.0; entries],
        }
    }

    /// Takes each tag's backward vector, none of them zero. With more tags than antennas there is
    /// no zero forcing, and MMSE stands in.
    pub fn load(&mut self, kind: Kind, backward: &[&[Complex]]) {
        let tags = backward.len();
        let overloaded = backward.iter().any(|vector| vector.len() < tags);
        (self.kind, self.tags) =
            (if kind == Kind::Zf && overloaded { Kind::Mmse } else { kind }, tags);
        for a in 0..tags {
            for b in 0..=a {
                let product = inner(backward[a], backward[b]);
                self.gram[a * tags + b] = product;
                self.gram[b * tags + a] = product.conj();
            }
        }
        if self.kind == Kind::Zf {
            self.inverse.copy_from_slice(&self.gram);
            (0..tags).for_each(|tag| self.inverse[tag * (tags + 1)] *= 1.0 + LOADING);
            invert(&mut self.inverse, tags);
        }
    }

    /// The multiply-adds in one call of [`sinrs`](Self::sinrs).
    pub fn work(&self) -> usize {
        self.tags * self.tags * if self.kind == Kind::Mmse { self.tags + 6 } else { 2 }
    }

    /// Each tag's SINR, at positive `powers`.
    pub fn sinrs(&mut self, powers: &[f64]) -> PerTag {
        let tags = self.tags;
        if self.kind == Kind::Mmse {
            self.invert_error_covariance(powers);
        }
        let mut sinrs = PerTag::new();
        for (tag, power) in powers.iter().enumerate() {
            let row = tag * tags..(tag + 1) * tags;
            let (gram, inverse) = (&self.gram[row.clone()], &self.inverse[row.clone()]);
            let slopes = &mut self.slopes[row];
            sinrs.push(match self.kind {
                Kind::Zf => {
                    slopes.fill(0.0);
                    power / inverse[tag].re.abs()
                }
                Kind::Mrc => {
                    let terms = gram.iter().zip(powers).map(|(g, power)| g.norm_sqr() * power);
                    slopes.iter_mut().zip(terms).for_each(|(slope, term)| *slope = term);
                    let signal = std::mem::take(&mut slopes[tag]);
                    let disturbance = gram[tag].re + slopes.iter().sum::<f64>();
                    slopes.iter_mut().for_each(|slope| *slope /= -disturbance);
                    signal / disturbance
                }
                Kind::Mmse => {
                    let error = inverse[tag].re.clamp(1e-100, 1.0 - MIN_SINR);
                    let scale = -(error * (1.0 - error)).recip();
                    slopes.iter_mut().zip(inverse).for_each(|(s, e)| *s = e.norm_sqr() * scale);
                    (1.0 - error) / error
                }
            });
            slopes[tag] = 1.0;
        }
        sinrs
    }

    /// The slope of the logarithm of this tag's latest SINR against that of each tag's power.
    pub fn slopes(&self, tag: usize) -> &[f64] {
        &self.slopes[tag * self.tags..][..self.tags]
    }

    /// Sets `inverse` to `(I + SᴴS)⁻¹`, whose diagonal is `1 / (1 + SINR)`.
    fn invert_error_covariance(&mut self, powers: &[f64]) {
        let tags = self.tags;
        let amplitudes: PerTag = powers.iter().map(|power| power.sqrt()).collect();
        for (a, left) in amplitudes.iter().enumerate() {
            for (b, right) in amplitudes.iter().enumerate() {
                self.inverse[a * tags + b] = self.gram[a * tags + b] * (left * right);
            }
            let diagonal = &mut self.inverse[a * (tags + 1)];
            *diagonal = *diagonal * (1.0 + LOADING) + 1.0;
        }
        invert(&mut self.inverse, tags);
    }
}

/// Inverts a positive definite matrix in place by Gauss-Jordan elimination, which needs no pivoting
/// there. nalgebra would allocate whenever the size changes.
fn invert(matrix: &mut [Complex], size: usize) {
    let mut pivot_row = [Complex::ZERO; MAX_TAGS];
    for pivot in 0..size {
        let scale = std::mem::replace(&mut matrix[pivot * (size + 1)], Complex::ONE).re.recip();
        for (copy, entry) in pivot_row.iter_mut().zip(&mut matrix[pivot * size..][..size]) {
            *entry *= scale;
            *copy = *entry;
        }
        for (index, row) in matrix.chunks_exact_mut(size).take(size).enumerate() {
            if index != pivot {
                let factor = std::mem::take(&mut row[pivot]);
                row.iter_mut().zip(&pivot_row).for_each(|(entry, above)| *entry -= factor * above);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::detect::Detector;
    use crate::{Matrix, random};

    #[test]
    fn sinrs_and_slopes_are_those_of_the_real_detector() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
        let powers = [30.0, 4.0, 0.5];
        for (kind, rx) in [(Kind::Mrc, 4), (Kind::Zf, 3), (Kind::Mmse, 4), (Kind::Mmse, 2)] {
            let backward = Matrix::from_fn(rx, 3, |_, _| random::gaussian(&mut rng, 1.0));
            let real = |powers: [f64; 3], tag| {
                let signatures = Matrix::from_fn(rx, 3, |r, k| backward[(r, k)] * powers[k].sqrt());
                let mut detector = Detector::new(rx, 3);
                detector.design_for_signatures(kind, &signatures, 1.0);
                detector.sinr(tag, &signatures, 1.0)
            };
            let mut separation = Separation::new(5);
            separation.load(kind, &backward.as_slice().chunks(rx).collect::<Vec<_>>());
            for (tag, sinr) in separation.sinrs(&powers).into_iter().enumerate() {
                assert!((sinr / real(powers, tag) - 1.0).abs() < 1e-8);
                for (other, slope) in separation.slopes(tag).iter().enumerate() {
                    let mut raised = powers;
                    raised[other] *= 1.0 + 1e-5;
                    assert!(((real(raised, tag) / sinr).ln() / 1e-5 - slope).abs() < 1e-3);
                }
            }
        }
    }
}
