//! Finds out which of a radio's channels share an oscillator.
//!
//! Each further oscillator puts phase noise into one more real dimension, which follows from the
//! leakage. So each way to group the channels predicts where the noise lies, and can be tested.

use super::Oscillators;
use super::phase_noise::turned_parts;
use crate::antennas::{self, PerAntenna, inner, power_w};
use crate::average::RunningMean;
use crate::whiten::Whitener;
use crate::{Complex, Matrix, Sample, SamplesView, kernel};

/// The channels that an oscillator may serve, if not all: a transceiver's two, or a daughterboard's
/// one.
const GROUP_SIZES: [usize; 2] = [2, 1];
/// A grouping's dimensions must hold this many times the power of those that none explains. In 16
/// samples of white noise that happens under once in 200 times.
const MIN_POWER_RATIO: f64 = 4.0;
/// Oscillators in one radio are alike, so their differences are about as large as the common phase
/// error. Under this share of it, the power is rather an interferer's or a wrong direction's.
const MIN_VARIANCE_SHARE: f64 = 0.1;
/// The memory of the vote, in measurements. The configured grouping counts for one.
const VOTE_MEMORY: f64 = 16.0;
/// The share of the votes that each grouping needs. The finest leaves only one dimension to compare
/// with, so a lamp or a ballast wins it many votes.
const MAJORITIES: [f64; GROUP_SIZES.len()] = [0.5, 0.8];
/// A direction is skipped if the earlier ones leave it under this share of its power.
const MIN_NEW_SHARE: f64 = 1e-2;

/// A running vote for each grouping.
#[derive(Clone, Debug)]
pub struct SharingTest {
    votes: [RunningMean; GROUP_SIZES.len()],
    has_tested: bool,
    /// Buffers: the orthonormal directions so far, and the samples along one.
    units: Vec<PerAntenna>,
    along: Vec<Sample>,
}

/// What the dimensions of one grouping hold, beyond those of the coarser ones.
#[derive(Clone, Copy, Default)]
struct Content {
    dimensions: usize,
    power_w: f64,
    /// The power that one square radian of each oscillator's phase error would put there.
    sensitivity_w: f64,
}

impl SharingTest {
    /// For stretches of up to `max_len` samples.
    pub fn new(configured: Oscillators, rx_antennas: usize, max_len: usize) -> Self {
        let vote = |size| {
            RunningMean::with_prior((size == configured.group_size()).into(), 1.0, VOTE_MEMORY)
        };
        Self {
            votes: GROUP_SIZES.map(vote),
            has_tested: false,
            units: vec![PerAntenna::new(); 2 * rx_antennas],
            along: vec![Sample::ZERO; max_len],
        }
    }

    /// The channels that one oscillator serves, by the finest grouping that has a majority.
    pub fn group_size(&self) -> usize {
        let has_won = |index: &usize| self.votes[*index].get() > MAJORITIES[*index];
        (0..GROUP_SIZES.len()).rfind(has_won).map_or(usize::MAX, |index| GROUP_SIZES[index])
    }

    /// Whether that rests on samples. One receive antenna has too few dimensions for a test.
    pub fn has_tested(&self) -> bool {
        self.has_tested
    }

    /// Votes by samples under `beam` that hold neither tags nor `carrier`, and have been whitened.
    pub fn learn(
        &mut self,
        carrier: &[Complex],
        leakage: &Matrix,
        beam: &[Complex],
        whitener: &Whitener,
        whitened: SamplesView,
    ) {
        let mut count = 0;
        let mut content_of = |group_size| {
            let mut content = Content::default();
            for part in turned_parts(group_size, carrier, leakage, beam) {
                let mut direction: PerAntenna = part.iter().map(|part| part * Complex::I).collect();
                whitener.apply_to_vector(&mut direction);
                if let Some(sensitivity_w) = self.add_unit(count, direction) {
                    content.dimensions += 1;
                    content.power_w += self.power_along_w(count, whitened);
                    content.sensitivity_w += sensitivity_w;
                    count += 1;
                }
            }
            content
        };
        let common = content_of(usize::MAX);
        let contents = GROUP_SIZES.map(content_of);

        let energy: f32 = whitened.rows().map(kernel::energy).sum();
        let mut rest_w = f64::from(energy) / whitened.len() as f64 - common.power_w;
        let mut rest_dimensions = self.units.len() - common.dimensions;
        for (vote, content) in self.votes.iter_mut().zip(contents) {
            rest_w -= content.power_w;
            rest_dimensions -= content.dimensions;
            if content.dimensions == 0 {
                continue;
            }
            let is_loud = content.power_w * rest_dimensions as f64
                > MIN_POWER_RATIO * rest_w * content.dimensions as f64;
            let is_alike = content.power_w / content.sensitivity_w
                > MIN_VARIANCE_SHARE * common.power_w / common.sensitivity_w;
            self.has_tested = true;
            vote.add((is_loud && is_alike).into());
        }
    }

    /// Makes unit number `index` of what the earlier ones leave of `direction`, and returns the power
    /// of that. One dimension is always left over, to compare with.
    fn add_unit(&mut self, index: usize, mut direction: PerAntenna) -> Option<f64> {
        let whole_w = power_w(&direction);
        for unit in &self.units[..index] {
            let along = inner(unit, &direction).re;
            direction.iter_mut().zip(unit).for_each(|(value, unit)| *value -= unit * along);
        }
        let new_w = power_w(&direction);
        let is_new = index + 1 < self.units.len() && new_w > MIN_NEW_SHARE * whole_w;
        is_new.then(|| {
            self.units[index] = direction.iter().map(|value| value / new_w.sqrt()).collect();
            new_w
        })
    }

    fn power_along_w(&mut self, index: usize, samples: SamplesView) -> f64 {
        let along = &mut self.along[..samples.len()];
        antennas::combine(self.units[index].iter().map(Complex::conj), samples, along);
        along.iter_mut().for_each(|value| value.im = 0.0);
        f64::from(kernel::energy(along)) / along.len() as f64
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::{gaussian, rayleigh};
    use crate::{Samples, Vector};

    /// The group size that is found for a radio whose true one is `size`.
    fn found(antennas: usize, size: usize, configured: Oscillators, seed: u64) -> usize {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let leakage = Matrix::from_fn(antennas, antennas, |_, _| gaussian(&mut rng, 1.0));
        let mut test = SharingTest::new(configured, antennas, 64);
        for _ in 0..16 {
            let beam = rayleigh(&mut rng, antennas, 0.25);
            let (carrier, mut samples) = (&leakage * &beam, Samples::new(antennas, 64));
            for index in 0..64 {
                let phases = rayleigh(&mut rng, antennas, 25e-6);
                let tx = Vector::from_fn(antennas, |m, _| Complex::cis(phases[m / size].re));
                let rx = Vector::from_fn(antennas, |r, _| Complex::cis(phases[r / size].im));
                let error = (&leakage * beam.component_mul(&tx)).component_mul(&rx) - &carrier
                    + rayleigh(&mut rng, antennas, 1e-8);
                antennas::set_snapshot(&mut samples, index, error.as_slice());
            }
            let white = Whitener::new(antennas, 0);
            test.learn(carrier.as_slice(), &leakage, beam.as_slice(), &white, samples.all());
        }
        test.group_size().min(antennas)
    }

    #[test]
    fn the_true_grouping_is_found_whatever_was_configured() {
        for (antennas, size) in [(2, 2), (2, 1), (4, 4), (4, 2), (4, 1), (8, 8), (8, 2)] {
            for configured in [Oscillators::Shared, Oscillators::Pairs] {
                for seed in 0..5 {
                    assert_eq!(found(antennas, size, configured, seed), size, "{antennas}, {seed}");
                }
            }
        }
    }
}
