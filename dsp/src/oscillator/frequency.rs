//! Measures the frequency of a steady carrier within one stretch, and so without the aliases of a
//! loop that looks only now and then.

use std::f64::consts::TAU;

use crate::{Complex, SamplesView, kernel, widen};

/// Each lag is this many times the one before, whose angle need then be right only to ±0.2 rad.
const LAG_RATIO: usize = 16;

/// A carrier's frequency, by the angle of its autocorrelation.
#[derive(Clone, Copy, Debug)]
pub struct CarrierFrequency {
    /// Within ±π.
    pub radians_per_sample: f64,
    /// The longest lag, half of the stretch.
    pub lag: usize,
    /// The size of the autocorrelation there, against the power: the carrier's share of that.
    pub coherence: f64,
}

impl CarrierFrequency {
    /// There is none in fewer than two samples, in silence, or in samples that are not finite.
    pub fn measure(samples: SamplesView) -> Option<Self> {
        let (len, longest) = (samples.len(), samples.len() / 2);
        let energy: f64 = samples.rows().map(|row| f64::from(kernel::energy(row))).sum();
        if longest == 0 || !energy.is_normal() {
            return None;
        }
        let (mut radians_per_sample, mut lag) = (0.0, 1);
        loop {
            let product = |row: &[_]| widen(kernel::correlate(&row[lag..], &row[..len - lag]));
            let correlation: Complex = samples.rows().map(product).sum();
            let turn = unwrap(correlation.arg(), radians_per_sample * lag as f64);
            radians_per_sample = turn / lag as f64;
            if lag == longest {
                let coherence = correlation.norm() / energy * len as f64 / (len - lag) as f64;
                return Some(Self { radians_per_sample, lag, coherence });
            }
            lag = longest.min(LAG_RATIO * lag);
        }
    }
}

/// `angle`, with the whole turns that bring it nearest to `expected`.
pub fn unwrap(angle: f64, expected: f64) -> f64 {
    angle + TAU * ((expected - angle) / TAU).round()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::gaussian;
    use crate::{Samples, narrow};

    #[test]
    fn any_frequency_is_found_beside_noise_ten_decibels_down() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for frequency in [0.0, 0.003, -0.126, 1.0, -3.0] {
            let samples = Samples::from_fn(2, 168, |row, index| {
                narrow(
                    Complex::cis(frequency * index as f64 + row as f64) + gaussian(&mut rng, 0.1),
                )
            });
            let found = CarrierFrequency::measure(samples.all()).unwrap();
            // The angle at a lag of 84 scatters by √(0.1 / 168) = 0.024 rad.
            assert!((found.radians_per_sample - frequency).abs() * 84.0 < 0.1, "{found:?}");
            assert!((found.coherence - 1.0 / 1.1).abs() < 0.03, "{found:?}");
        }
        assert!(CarrierFrequency::measure(Samples::new(2, 168).all()).is_none());
    }
}
