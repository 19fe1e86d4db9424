//! The memory of a limited-memory BFGS search, in fixed storage.

use arrayvec::ArrayVec;

use crate::Complex;
use crate::antennas::PerAntenna;

const MEMORY: usize = 6;

/// A step, and what it did to the gradient.
#[derive(Clone, Debug)]
struct Pair {
    step: PerAntenna,
    change: PerAntenna,
    product: f64,
}

/// What the latest steps showed of the cost's curvature. Oldest first.
#[derive(Clone, Debug, Default)]
pub struct Curvature(ArrayVec<Pair, MEMORY>);

impl Curvature {
    pub fn forget(&mut self) {
        self.0.clear();
    }

    /// Takes in a step, unless the cost curved downward along it.
    pub fn learn(&mut self, step: PerAntenna, change: PerAntenna) {
        let product = dot(&step, &change);
        if product > 1e-14 {
            if self.0.is_full() {
                self.0.remove(0);
            }
            self.0.push(Pair { step, change, product });
        }
    }

    /// The step to the minimum of the quadratic model.
    pub fn step(&self, gradient: &[Complex]) -> PerAntenna {
        let mut step: PerAntenna = gradient.iter().map(|slope| -slope).collect();
        let mut parts = [0.0; MEMORY];
        for (pair, part) in self.0.iter().zip(&mut parts).rev() {
            *part = dot(&pair.step, &step) / pair.product;
            add(&mut step, -*part, &pair.change);
        }
        let scale =
            self.0.last().map_or(0.1, |pair| pair.product / dot(&pair.change, &pair.change));
        step.iter_mut().for_each(|entry| *entry *= scale);
        for (pair, part) in self.0.iter().zip(parts) {
            let factor = part - dot(&pair.change, &step) / pair.product;
            add(&mut step, factor, &pair.step);
        }
        step
    }
}

/// The dot product of complex vectors taken as real ones of twice the length.
pub fn dot(a: &[Complex], b: &[Complex]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a.re * b.re + a.im * b.im).sum()
}

fn add(sum: &mut [Complex], factor: f64, term: &[Complex]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += term * factor);
}
