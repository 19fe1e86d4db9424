//! Finds where a known waveform lies in received samples.

use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::{Complex, Sample, kernel, widen};

/// Stretches this much flatter than the whole signal hold only the transform's rounding error.
const FLAT: f64 = 1e-8;

/// The best place for a pattern.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    /// The index in the signal at which the pattern begins.
    pub lag: usize,
    /// The magnitude of the correlation coefficient: 1 for any scaled, offset copy of the pattern.
    pub score: f64,
}

/// A normalised cross-correlator that tries every lag at once, by FFT.
pub struct Correlator {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    signal: Vec<Sample>,
    pattern: Vec<Sample>,
    scratch: Vec<Sample>,
}

impl Correlator {
    /// A correlator for signals of up to `longest` samples.
    pub fn new(longest: usize) -> Self {
        let len = longest.next_power_of_two();
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(len), planner.plan_fft_inverse(len));
        let scratch_len = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        let zeros = |len| vec![Sample::ZERO; len];
        Self {
            forward,
            inverse,
            signal: zeros(len),
            pattern: zeros(len),
            scratch: zeros(scratch_len),
        }
    }

    /// Where `pattern` best matches a stretch of `signal`. There is no match if the pattern is the
    /// longer, or either is flat or not finite.
    pub fn find(&mut self, signal: &[Sample], pattern: &[Sample]) -> Option<Match> {
        let last_lag = signal.len().checked_sub(pattern.len())?;
        let signal_energy = load_centred(signal, &mut self.signal);
        let pattern_energy = load_centred(pattern, &mut self.pattern);
        self.forward.process_with_scratch(&mut self.signal, &mut self.scratch);
        self.forward.process_with_scratch(&mut self.pattern, &mut self.scratch);
        self.signal.iter_mut().zip(&self.pattern).for_each(|(a, b)| *a *= b.conj());
        self.inverse.process_with_scratch(&mut self.signal, &mut self.scratch);

        let scale = pattern_energy * (self.signal.len() as f64).powi(2);
        let mut stretch = Moments::default();
        signal[..pattern.len()].iter().for_each(|&sample| stretch.add(sample, 1.0));
        let mut best = Match { lag: 0, score: 0.0 };
        for lag in 0..=last_lag {
            let energy = stretch.centred_energy().max(FLAT * signal_energy);
            let score = (widen(self.signal[lag]).norm_sqr() / (energy * scale)).sqrt();
            if score > best.score && score.is_finite() {
                best = Match { lag, score };
            }
            if lag < last_lag {
                stretch.add(signal[lag], -1.0);
                stretch.add(signal[lag + pattern.len()], 1.0);
            }
        }
        (best.score > 0.0).then_some(best)
    }
}

/// The [score](Match::score) of one stretch against a pattern of the same length.
pub fn score(stretch: &[Sample], pattern: &[Sample]) -> f64 {
    let count = pattern.len() as f64;
    let (stretch_sum, pattern_sum) = (widen(kernel::sum(stretch)), widen(kernel::sum(pattern)));
    let centred =
        |samples, sum: Complex| f64::from(kernel::energy(samples)) - sum.norm_sqr() / count;
    let product =
        widen(kernel::correlate(stretch, pattern)) - stretch_sum * pattern_sum.conj() / count;
    let score = (product.norm_sqr()
        / (centred(stretch, stretch_sum) * centred(pattern, pattern_sum)))
    .sqrt();
    if score.is_finite() { score } else { 0.0 }
}

/// Copies `samples` less their mean to the front of `padded`, and returns the energy of the copy.
fn load_centred(samples: &[Sample], padded: &mut [Sample]) -> f64 {
    let (front, padding) = padded.split_at_mut(samples.len());
    front.copy_from_slice(samples);
    padding.fill(Sample::ZERO);
    kernel::add_constant(-kernel::sum(samples) / samples.len() as f32, front);
    kernel::energy(front).into()
}

/// Running sums over a sliding stretch.
#[derive(Default)]
struct Moments {
    count: f64,
    sum: Complex,
    energy: f64,
}

impl Moments {
    fn add(&mut self, sample: Sample, weight: f64) {
        self.count += weight;
        self.sum += widen(sample) * weight;
        self.energy += widen(sample).norm_sqr() * weight;
    }

    fn centred_energy(&self) -> f64 {
        self.energy - self.sum.norm_sqr() / self.count
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::{narrow, random};

    #[test]
    fn finds_a_weak_copy_beside_strong_clutter() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
        let mut noise = |len, power| -> Vec<Sample> {
            (0..len).map(|_| narrow(random::gaussian(&mut rng, power))).collect()
        };
        let pattern = noise(100, 1.0);
        let mut signal = [noise(300, 100.0), noise(700, 1e-4)].concat();
        kernel::add_scaled(Sample::new(0.0, 0.1), &pattern, &mut signal[900..]);
        let found = Correlator::new(1000).find(&signal, &pattern).unwrap();
        assert_eq!(found.lag, 900);
        assert!((found.score - (1.0f64 / 1.01).sqrt()).abs() < 0.005, "{found:?}");
        assert!((score(&signal[900..], &pattern) - found.score).abs() < 1e-3);
    }

    #[test]
    fn silence_matches_nothing() {
        let pattern = [Sample::ONE, Sample::ZERO];
        assert_eq!(Correlator::new(8).find(&[Sample::ZERO; 8], &pattern), None);
    }
}
