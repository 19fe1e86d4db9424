//! Mean rates by Monte Carlo over the backward channels, for any number of tags and any detector.

use std::f64::consts::LN_2;

use rand::Rng;

use super::sinr::{PerTag, Separation};
use crate::detect::Kind;
use crate::{random, units};

/// The draws times the tags. The error of a mean rate is about 0.05 bit.
const BACKWARD_VECTORS: usize = 1536;

/// A fixed set of Rayleigh draws, so that mean rates are smooth in the SNRs.
///
/// Every tag takes every place in each draw, so tags of equal SNR get equal rates.
#[derive(Clone, Debug)]
pub struct Fading {
    draws: Vec<Separation>,
}

/// Mean rates at some SNRs, with the slopes that carry them to SNRs nearby.
#[derive(Clone, Debug)]
pub struct Tangent {
    snrs: PerTag,
    rates: PerTag,
    /// By rows: the slope of a tag's rate against the logarithm of each SNR.
    slopes: Vec<f64>,
}

impl Fading {
    /// Draws channels for 1 to [`MAX_TAGS`](crate::MAX_TAGS) tags.
    pub fn new(rng: &mut impl Rng, rx_antennas: usize, tags: usize, detector: Kind) -> Self {
        let draw = |_| {
            let vectors: Vec<_> =
                (0..tags).map(|_| random::rayleigh(rng, rx_antennas, 1.0)).collect();
            let mut separation = Separation::new(tags);
            separation.load(detector, &vectors.iter().map(|v| v.as_slice()).collect::<Vec<_>>());
            separation
        };
        Self { draws: (0..BACKWARD_VECTORS.div_ceil(tags * tags)).map(draw).collect() }
    }

    /// The mean rates when each tag has this positive mean SNR at one receive antenna.
    pub fn at(&mut self, snrs: &[f64]) -> Tangent {
        let tags = snrs.len();
        let weight = ((self.draws.len() * tags) as f64).recip();
        let mut rates: PerTag = snrs.iter().map(|_| 0.0).collect();
        let mut slopes = vec![0.0; tags * tags];
        for turn in 0..tags {
            let order: Vec<_> = (turn..tags).chain(0..turn).collect();
            let powers: PerTag = order.iter().map(|&tag| snrs[tag]).collect();
            for draw in &mut self.draws {
                for (place, sinr) in draw.sinrs(&powers).into_iter().enumerate() {
                    let tag = order[place];
                    rates[tag] += weight * units::rate(sinr);
                    let factor = weight * sinr / (1.0 + sinr) / LN_2;
                    for (other, slope) in order.iter().zip(draw.slopes(place)) {
                        slopes[tag * tags + other] += factor * slope;
                    }
                }
            }
        }
        Tangent { snrs: snrs.iter().copied().collect(), rates, slopes }
    }
}

impl Tangent {
    /// The mean rates in bit/symbol: exact at the tangent's own SNRs, and to first order near them.
    pub fn rates(&self, snrs: &[f64]) -> PerTag {
        let moves: PerTag =
            snrs.iter().zip(&self.snrs).map(|(new, old)| (new / old).ln()).collect();
        let change = |slopes: &[f64]| slopes.iter().zip(&moves).map(|(s, m)| s * m).sum::<f64>();
        let rows = self.slopes.chunks_exact(snrs.len());
        self.rates.iter().zip(rows).map(|(rate, slopes)| rate + change(slopes)).collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::super::special::scaled_e1;
    use super::*;

    #[test]
    fn zero_forcing_with_no_spare_antenna_has_the_capacity_of_one_rayleigh_channel() {
        let mut fading = Fading::new(&mut Xoshiro256PlusPlus::seed_from_u64(6), 2, 2, Kind::Zf);
        let snrs = [10.0, 1000.0];
        for (rate, snr) in fading.at(&snrs).rates(&snrs).into_iter().zip(snrs) {
            assert!((rate - scaled_e1(snr.recip()) / LN_2).abs() < 0.2, "{rate}");
        }
    }

    #[test]
    fn a_tangent_predicts_the_rates_nearby() {
        let mut fading = Fading::new(&mut Xoshiro256PlusPlus::seed_from_u64(7), 2, 3, Kind::Mmse);
        let (here, near) = ([100.0, 30.0, 5.0], [101.0, 29.5, 5.1]);
        let predicted = fading.at(&here).rates(&near);
        for (predicted, real) in predicted.into_iter().zip(fading.at(&near).rates(&near)) {
            assert!((predicted - real).abs() < 3e-4);
        }
    }
}
