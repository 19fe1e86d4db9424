//! Transmit beams: one complex amplitude in √W for each antenna.

use rand::Rng;

#[doc(inline)]
pub use crate::antennas::power_w;
use crate::estimate::Channel;
use crate::{Complex, random};

/// The power that a beam may use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    /// All antennas together.
    pub total_w: f64,
    /// Any one antenna.
    pub antenna_w: f64,
}

impl Budget {
    /// Scales `beam` to the total power, then clips any antenna that is over its limit and shares
    /// what that frees among the others. Phases are kept. A beam of zeros stays as it is.
    pub fn fit(self, beam: &mut [Complex]) {
        let mut clipped_w = 0.0;
        let mut free_w = power_w(beam);
        let mut gain = 0.0;
        for _ in 0..beam.len() {
            if free_w <= 0.0 {
                break;
            }
            gain = (self.total_w - clipped_w) / free_w;
            let powers = beam.iter().map(Complex::norm_sqr);
            let over = powers.clone().filter(|power| power * gain > self.antenna_w).count();
            if over as f64 * self.antenna_w <= clipped_w {
                break;
            }
            clipped_w = over as f64 * self.antenna_w;
            free_w = powers.filter(|power| power * gain <= self.antenna_w).sum();
        }
        for amplitude in beam {
            *amplitude *= gain.min(self.antenna_w / amplitude.norm_sqr()).max(0.0).sqrt();
        }
    }
}

/// Equal power on every antenna, at random phases.
pub fn omni(rng: &mut impl Rng, budget: Budget, beam: &mut [Complex]) {
    let amplitude = (budget.total_w / beam.len() as f64).min(budget.antenna_w).sqrt();
    beam.fill_with(|| random::phasor(rng) * amplitude);
}

/// The paper's beam, `Σ √ζ_k · conj(forward_k)`, fitted to the budget. It is all zeros when no tag
/// with a weight has a known channel.
pub fn weighted_sum<'a>(
    channels: impl IntoIterator<Item = &'a Channel>,
    weights: &[f64],
    budget: Budget,
    beam: &mut [Complex],
) {
    beam.fill(Complex::ZERO);
    for (channel, weight) in channels.into_iter().zip(weights) {
        for (amplitude, direction) in beam.iter_mut().zip(&channel.forward) {
            *amplitude += direction.conj() * weight.sqrt();
        }
    }
    budget.fit(beam);
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn all_weight_on_one_tag_gives_it_the_whole_array_gain() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
        let hops: Vec<_> = (0..4).map(|_| random::rayleigh(&mut rng, 4, 1.0)).collect();
        let channels = [Channel::exact(&hops[0], &hops[1]), Channel::exact(&hops[2], &hops[3])];
        let mut beam = [Complex::ZERO; 4];
        weighted_sum(&channels, &[0.0, 1.0], Budget { total_w: 2.0, antenna_w: 2.0 }, &mut beam);
        let incident: Complex = hops[3].iter().zip(beam).map(|(h, x)| h * x).sum();
        assert!((incident.norm_sqr() / (2.0 * hops[3].norm_squared()) - 1.0).abs() < 1e-12);
    }

    #[test]
    fn a_fitted_beam_uses_all_that_both_limits_allow() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(4);
        for antenna_w in [0.2, 0.5, 0.6, 1.0, 2.0] {
            for _ in 0..100 {
                let mut beam = random::rayleigh(&mut rng, 4, 1e-6);
                Budget { total_w: 2.0, antenna_w }.fit(beam.as_mut_slice());
                assert!(beam.iter().all(|x| x.norm_sqr() <= antenna_w * (1.0 + 1e-12)));
                assert!((beam.norm_squared() - f64::min(2.0, 4.0 * antenna_w)).abs() < 1e-9);
            }
        }
    }
}
