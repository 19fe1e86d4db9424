//! Spatial whitening: attenuates the few directions of interference until they are level with the
//! noise.

use crate::antennas::{self, inner};
use crate::average::CappedCount;
use crate::{Complex, Matrix, Sample, Samples, Vector, kernel, narrow};

/// The most directions that are attenuated, each of which costs the tags up to one antenna. At
/// least one dimension is always left alone.
const MAX_DIRECTIONS: usize = 2;
/// The memory of the covariance, in observations. Nothing is attenuated until it is full. With four
/// snapshots in each it holds 64, well over the 2R at which a sample covariance costs 3 dB.
const MEMORY: f64 = 16.0;
/// An observation is clipped to this many times the mean energy, so that a glitch of any size adds
/// under half to the covariance. A new interferer is followed at 1.6 dB an observation.
const MAX_STEP: f64 = 8.0;
/// To save time, white noise is learned from in only one observation of this many,
const QUIET_EVERY: usize = 16;
/// unless one has this many times the mean energy. Both are empirical, on a 4 × 4 block link.
const LOUD: f64 = 2.5;
/// How far an eigenvalue must exceed the Marchenko-Pastur edge, `(1 + √(R/n))²` times the noise,
/// which is the largest that n snapshots of white noise tend to. The factor is empirical, and
/// covers the scatter about that edge in small arrays.
const MARGIN: f64 = 2.0;

/// The filter `W = I - Σ (1 - gain) · d dᴴ`, learned from what the receivers get beside the tags.
///
/// In white noise it is exactly the identity and costs nothing to apply.
#[derive(Clone, Debug)]
pub struct Whitener {
    covariance: Matrix,
    observations: CappedCount,
    skipped: usize,
    /// The strongest eigenvectors, each refined by one power iteration an observation.
    directions: Vec<Direction>,
    product: Vector,
    along: Vec<Sample>,
}

#[derive(Clone, Debug)]
struct Direction {
    unit: Vector,
    power: f64,
    gain: f64,
}

impl Whitener {
    /// The identity, for stretches of up to `longest` samples.
    pub fn new(rx_antennas: usize, longest: usize) -> Self {
        let direction = |index| Direction {
            unit: Vector::from_fn(rx_antennas, |row, _| {
                Complex::cis((row * row + index * row) as f64)
            })
            .normalize(),
            power: 0.0,
            gain: 1.0,
        };
        Self {
            covariance: Matrix::zeros(rx_antennas, rx_antennas),
            observations: CappedCount::new(MEMORY),
            skipped: 0,
            directions: (0..MAX_DIRECTIONS.min(rx_antennas - 1)).map(direction).collect(),
            product: Vector::zeros(rx_antennas),
            along: vec![Sample::ZERO; longest],
        }
    }

    /// Becomes the identity again.
    pub(crate) fn forget(&mut self) {
        self.covariance.fill(Complex::ZERO);
        self.observations = CappedCount::new(MEMORY);
        self.directions.iter_mut().for_each(|direction| direction.gain = 1.0);
    }

    /// Whether any direction is attenuated.
    pub fn is_active(&self) -> bool {
        self.active().next().is_some()
    }

    /// Learns from one observation: R rows in which every column holds only noise and interference.
    /// Its scale is free, but must stay the same from one observation to the next.
    pub fn learn(&mut self, disturbance: &Matrix) {
        let (energy, known) = (disturbance.norm_squared(), self.covariance.trace().re);
        let is_quiet = self.observations.is_full() && !self.is_active() && energy < LOUD * known;
        self.skipped = if is_quiet { (self.skipped + 1) % QUIET_EVERY } else { 0 };
        if self.skipped > 0 {
            return;
        }
        let weight = if known > 0.0 { (MAX_STEP * known / energy).min(1.0) } else { 1.0 };
        self.observations.increment();
        let observations = self.observations.get();
        self.covariance.scale_mut(1.0 - observations.recip());
        for column in disturbance.column_iter() {
            self.covariance.gerc((weight / observations).into(), &column, &column, Complex::ONE);
        }
        self.refine_directions();

        let rows = self.covariance.nrows() as f64;
        let chance =
            MARGIN * (1.0 + (rows / (observations * disturbance.ncols() as f64)).sqrt()).powi(2);
        // From the weakest direction up, each either exceeds the noise floor or joins it.
        let mut floor_dimensions = rows - self.directions.len() as f64;
        let mut floor_power =
            self.covariance.trace().re - self.directions.iter().map(|d| d.power).sum::<f64>();
        for direction in self.directions.iter_mut().rev() {
            let floor = floor_power / floor_dimensions;
            if self.observations.is_full() && floor > 0.0 && direction.power > chance * floor {
                direction.gain = (floor / direction.power).sqrt();
            } else {
                direction.gain = 1.0;
                floor_power += direction.power;
                floor_dimensions += 1.0;
            }
        }
    }

    /// Filters one value for each antenna.
    pub fn apply_to_vector(&self, values: &mut [Complex]) {
        for Direction { unit, gain, .. } in self.active() {
            let along = inner(unit.as_slice(), values);
            values
                .iter_mut()
                .zip(unit)
                .for_each(|(value, unit)| *value -= unit * along * (1.0 - gain));
        }
    }

    /// Filters every sample.
    pub fn apply(&mut self, samples: &mut Samples) {
        let along = &mut self.along[..samples.len()];
        for Direction { unit, gain, .. } in
            self.directions.iter().filter(|direction| direction.gain < 1.0)
        {
            antennas::combine(unit.iter().map(Complex::conj), samples.all(), along);
            for (row, unit) in samples.rows_mut().zip(unit) {
                kernel::add_scaled(narrow(unit * (gain - 1.0)), along, row);
            }
        }
    }

    fn active(&self) -> impl Iterator<Item = &Direction> {
        self.directions.iter().filter(|direction| direction.gain < 1.0)
    }

    fn refine_directions(&mut self) {
        for index in 0..self.directions.len() {
            let (stronger, rest) = self.directions.split_at_mut(index);
            let direction = &mut rest[0];
            self.product.gemv(Complex::ONE, &self.covariance, &direction.unit, Complex::ZERO);
            for other in stronger {
                self.product.axpy(-other.unit.dotc(&self.product), &other.unit, Complex::ONE);
            }
            if self.product.try_normalize_mut(0.0).is_some() {
                direction.unit.copy_from(&self.product);
            }
            self.product.gemv(Complex::ONE, &self.covariance, &direction.unit, Complex::ZERO);
            direction.power = direction.unit.dotc(&self.product).re;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::{gaussian, phasor, rayleigh};

    #[test]
    fn white_noise_is_left_alone_and_a_carrier_is_brought_down_to_it() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(8);
        let mut whitener = Whitener::new(4, 1000);
        let carrier = rayleigh(&mut rng, 4, 1e4);
        let mut observe = |columns, level: f64| {
            let phases: Vec<_> = (0..columns).map(|_| phasor(&mut rng) * level).collect();
            Matrix::from_fn(4, columns, |row, column| {
                carrier[row] * phases[column] + gaussian(&mut rng, 1.0)
            })
        };
        for _ in 0..2000 {
            whitener.learn(&observe(4, 0.0));
            assert!(!whitener.is_active());
        }
        (0..100).for_each(|_| whitener.learn(&observe(4, 1.0)));
        let fresh = observe(1000, 1.0);
        let mut samples = Samples::from_fn(4, 1000, |row, index| narrow(fresh[(row, index)]));
        whitener.apply(&mut samples);
        let power = samples.rows().map(kernel::energy).sum::<f32>() / 4000.0;
        assert!((power - 1.0).abs() < 0.15, "{power}");
    }
}
