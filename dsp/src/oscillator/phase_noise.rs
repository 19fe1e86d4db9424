//! Removes the phase noise between the transmit and receive oscillators.
//!
//! A phase error θ turns the leakage `c` into `c + jθc`. A few milliradians of that outweigh a tag,
//! but they fill only one real dimension of the 2R that the receivers have, or a few when the radio
//! has several oscillators. Dropping those dimensions removes the noise whatever its spectrum.

use super::{Oscillators, groups};
use crate::antennas::{self, PerAntenna, power_w};
use crate::whiten::Whitener;
use crate::{Complex, Matrix, Sample, Samples, kernel, narrow};

/// A direction is skipped if Gram-Schmidt leaves it under this share of its power. The noise along
/// it is then 40 dB under that of the others, and not worth a dimension.
const MIN_INDEPENDENT_SHARE: f64 = 1e-4;

/// The real dimensions that phase noise fills under one beam.
#[derive(Clone, Debug)]
pub struct PhaseNoise {
    /// The most channels that one oscillator serves.
    group_size: usize,
    dimensions: Vec<Dimension>,
    along: Vec<Sample>,
}

#[derive(Clone, Debug)]
struct Dimension {
    direction: PerAntenna,
    /// The real part of `Σ measure · value` is how much of `direction` a value holds.
    measure: PerAntenna,
}

impl Dimension {
    fn amount(&self, values: &[Complex]) -> f64 {
        self.measure.iter().zip(values).map(|(measure, value)| (measure * value).re).sum()
    }

    fn subtract(&self, amount: f64, values: &mut [Complex]) {
        values
            .iter_mut()
            .zip(&self.direction)
            .for_each(|(value, direction)| *value -= direction * amount);
    }
}

impl PhaseNoise {
    /// No dimensions yet, for stretches of up to `longest` samples.
    pub fn new(oscillators: Oscillators, rx_antennas: usize, longest: usize) -> Self {
        Self {
            group_size: oscillators.group_size(),
            dimensions: Vec::with_capacity(rx_antennas),
            along: vec![Sample::ZERO; longest],
        }
    }

    /// Finds the dimensions under `beam`, whose leakage arrives as `carrier`, about `leakage · beam`.
    ///
    /// At most half of all dimensions are taken. Phase is estimated after `whitener`, so that
    /// interference is not mistaken for it.
    pub fn set_subspace(
        &mut self,
        carrier: &[Complex],
        leakage: &Matrix,
        beam: &[Complex],
        whitener: &Whitener,
    ) {
        self.dimensions.clear();
        turned_parts(self.group_size, carrier, leakage, beam)
            .for_each(|part| self.add(part, whitener));
    }

    /// Takes each oscillator to serve this many channels, from the next subspace on.
    pub(crate) fn set_group_size(&mut self, size: usize) {
        self.group_size = size;
    }

    /// The former name of [`set_subspace`](Self::set_subspace).
    #[deprecated(note = "renamed to `set_subspace`")]
    pub fn aim(
        &mut self,
        carrier: &[Complex],
        leakage: &Matrix,
        beam: &[Complex],
        whitener: &Whitener,
    ) {
        self.set_subspace(carrier, leakage, beam, whitener);
    }

    /// How many real dimensions are dropped.
    pub fn dimensions(&self) -> usize {
        self.dimensions.len()
    }

    /// Subtracts from `values` this `share` of the phase noise that `error` holds.
    #[doc(hidden)]
    pub fn subtract(&self, error: &[Complex], share: f64, values: &mut [Complex]) {
        for dimension in &self.dimensions {
            dimension.subtract(share * dimension.amount(error), values);
        }
    }

    /// Drops the dimensions from a tag's signature, as [`remove`](Self::remove) does from its signal.
    #[doc(hidden)]
    pub fn remove_from_vector(&self, values: &mut [Complex]) {
        for dimension in &self.dimensions {
            dimension.subtract(dimension.amount(values), values);
        }
    }

    /// Drops the dimensions from every sample.
    pub fn remove(&mut self, samples: &mut Samples) {
        let along = &mut self.along[..samples.len()];
        for dimension in &self.dimensions {
            antennas::combine(dimension.measure.iter().copied(), samples.all(), along);
            along.iter_mut().for_each(|amount| amount.im = 0.0);
            for (row, direction) in samples.rows_mut().zip(&dimension.direction) {
                kernel::add_scaled(narrow(-direction), along, row);
            }
        }
    }

    /// Adds the dimension in which a turn of `leakage` lies, made orthogonal to the earlier ones.
    fn add(&mut self, leakage: PerAntenna, whitener: &Whitener) {
        let mut direction: PerAntenna = leakage.iter().map(|value| value * Complex::I).collect();
        self.remove_from_vector(&mut direction);
        if self.dimensions.len() == leakage.len()
            || power_w(&direction) <= MIN_INDEPENDENT_SHARE * power_w(&leakage)
        {
            return;
        }
        let mut measure = direction.clone();
        whitener.apply_to_vector(&mut measure);
        let scale = power_w(&measure).sqrt().recip();
        whitener.apply_to_vector(&mut measure);
        direction.iter_mut().for_each(|value| *value *= scale);
        measure.iter_mut().for_each(|value| *value = value.conj() * scale);
        self.dimensions.push(Dimension { direction, measure });
    }
}

/// The parts of `carrier` that turn on their own when each oscillator serves `group_size` channels.
/// The first is all of it, which stands for the first oscillator of each side.
pub(super) fn turned_parts<'a>(
    group_size: usize,
    carrier: &'a [Complex],
    leakage: &'a Matrix,
    beam: &'a [Complex],
) -> impl Iterator<Item = PerAntenna> + 'a {
    let received = groups(group_size, carrier.len()).skip(1).map(|group| {
        let part = |r| if group.contains(&r) { carrier[r] } else { Complex::ZERO };
        (0..carrier.len()).map(part).collect()
    });
    let transmitted = groups(group_size, beam.len()).skip(1).map(|group| {
        let part = |r| group.clone().map(|m| leakage[(r, m)] * beam[m]).sum();
        (0..carrier.len()).map(part).collect()
    });
    std::iter::once(carrier.iter().copied().collect()).chain(received).chain(transmitted)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::{gaussian, rayleigh};

    #[test]
    fn only_the_second_order_of_the_phase_noise_is_left() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(9);
        for (oscillators, dimensions) in [(Oscillators::Shared, 1), (Oscillators::Pairs, 3)] {
            let leakage = Matrix::from_fn(4, 4, |_, _| gaussian(&mut rng, 1.0));
            let beam = rayleigh(&mut rng, 4, 0.25);
            let carrier = &leakage * &beam;
            let mut samples = Samples::new(4, 100);
            for index in 0..100 {
                let mut turned = leakage.clone();
                for group in oscillators.groups(4) {
                    let phases = gaussian(&mut rng, 25e-6);
                    turned
                        .rows_range_mut(group.clone())
                        .apply(|entry| *entry *= Complex::cis(phases.re));
                    turned
                        .columns_range_mut(group)
                        .apply(|entry| *entry *= Complex::cis(phases.im));
                }
                let error = turned * &beam - &carrier;
                samples.rows_mut().zip(&error).for_each(|(row, &value)| row[index] = narrow(value));
            }
            let energy = |samples: &Samples| samples.rows().map(kernel::energy).sum::<f32>();
            let before = energy(&samples);
            let mut noise = PhaseNoise::new(oscillators, 4, 100);
            noise.set_subspace(carrier.as_slice(), &leakage, beam.as_slice(), &Whitener::new(4, 0));
            noise.remove(&mut samples);
            assert_eq!(noise.dimensions(), dimensions);
            assert!(energy(&samples) < 1e-4 * before);
        }
    }
}
