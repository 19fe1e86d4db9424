//! Measures the frequency of a steady carrier within one stretch, and so without the aliases of a
//! loop that looks only now and then.

use std::f64::consts::{PI, TAU};

use crate::{Complex, Sample, SamplesView, kernel, nco, widen};

/// Each lag is this many times the one before, whose angle need then be right only to ±0.2 rad.
const LAG_RATIO: usize = 16;

/// A carrier's frequency.
#[derive(Clone, Copy, Debug)]
pub struct CarrierFrequency {
    /// Within ±π.
    pub radians_per_sample: f64,
    /// The longest lag, half of the stretch.
    pub lag: usize,
    /// The carrier's share of the power.
    pub coherence: f64,
}

impl CarrierFrequency {
    /// By the angle of the autocorrelation, which is quick, but needs the carrier to hold most of
    /// the power. There is none in fewer than two samples, in silence, or in samples that are not finite.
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

    /// By the peak of the periodogram within ± `range`, which finds a carrier 10 dB under the tags.
    /// `tone` is a buffer as long as `samples`.
    pub fn search(samples: SamplesView, range: f64, tone: &mut [Sample]) -> Option<Self> {
        let (len, lag) = (samples.len(), samples.len() / 2);
        let energy: f64 = samples.rows().map(|row| f64::from(kernel::energy(row))).sum();
        if lag == 0 || !energy.is_normal() {
            return None;
        }
        // Steps of half the resolution lose under 1 dB of a peak that lies between two.
        let step = PI / len as f64;
        let steps = (range.min(PI) / step).ceil() as i32;
        let powers = (-steps..=steps).map(|index| {
            let frequency = step * f64::from(index);
            nco::fill_tone(0.0, frequency, tone);
            let power: f32 =
                samples.rows().map(|row| kernel::correlate(row, tone).norm_sqr()).sum();
            (frequency, power)
        });
        let (peak, _) = powers.max_by(|a, b| a.1.total_cmp(&b.1))?;
        // What is left of the frequency turns the second half against the first.
        nco::fill_tone(0.0, peak, tone);
        let half = |row: &[Sample], from: usize| {
            widen(kernel::correlate(&row[from..][..lag], &tone[from..][..lag]))
        };
        let product: Complex = samples.rows().map(|row| half(row, lag) * half(row, 0).conj()).sum();
        let coherence = product.norm() / (lag * lag) as f64 * len as f64 / energy;
        Some(Self { radians_per_sample: peak + product.arg() / lag as f64, lag, coherence })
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

    #[test]
    fn the_search_finds_a_carrier_under_a_tag_and_ignores_a_stronger_one_out_of_range() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
        for frequency in [0.0, 0.023, -0.126, 0.24] {
            let samples = Samples::from_fn(1, 168, |_, index| {
                let tones =
                    [frequency, 1.5].map(|frequency| Complex::cis(frequency * index as f64));
                narrow(tones[0] + 2.0 * tones[1] + 2.0 * gaussian(&mut rng, 1.0).re.signum())
            });
            let found = CarrierFrequency::search(samples.all(), 0.25, &mut [Sample::ZERO; 168]);
            // The angle between the halves scatters by √(4 / 84) = 0.22 rad.
            assert!(
                (found.unwrap().radians_per_sample - frequency).abs() * 84.0 < 0.7,
                "{found:?}"
            );
        }
    }
}
