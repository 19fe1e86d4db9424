//! The matched filter of a rectangular symbol, with nulls on the radio's own spurs.

use std::f64::consts::TAU;

use crate::{Complex, Matrix, Sample, Vector, kernel, narrow};

/// The most noise that the nulls may add, 6 dB. A spur within 0.4 of the symbol rate of the carrier
/// would cost more, and is only attenuated.
const MAX_NOISE_GAIN: f64 = 4.0;
/// The powers over the noise for which the nulls are designed: the first that is affordable.
const SPUR_POWERS: [f64; 8] = [1e7, 1e5, 1e4, 1e3, 3e2, 1e2, 1e1, 0.0];
/// A spur that integrate and dump leaves 80 dB down needs no more.
const NULL_GAIN: f64 = 1e-4;

/// One symbol's weights: those with the least noise and spurs at a gain of 1 for a steady signal.
#[derive(Clone, Debug)]
pub struct MatchedFilter {
    samples_per_symbol: usize,
    /// None for plain integrate and dump.
    weights: Option<Vec<Sample>>,
}

impl MatchedFilter {
    /// For spurs at these frequencies, in cycles per sample.
    pub fn new(samples_per_symbol: usize, spurs: &[f64]) -> Self {
        let len = samples_per_symbol;
        let tone = |cycles: f64| Vector::from_fn(len, |n, _| Complex::cis(TAU * cycles * n as f64));
        let passed =
            |cycles: &&f64| (NULL_GAIN..1.0 - NULL_GAIN).contains(&tone(**cycles).mean().norm());
        if !spurs.iter().any(|cycles| passed(&cycles)) {
            return Self { samples_per_symbol, weights: None };
        }
        let tones = Matrix::from_columns(&spurs.iter().copied().map(tone).collect::<Vec<_>>());
        let design = |power: f64| {
            // By the matrix inversion lemma, so that only a spur-by-spur matrix is solved.
            let steady = tone(0.0);
            let gram =
                tones.ad_mul(&tones).scale(power) + Matrix::identity(spurs.len(), spurs.len());
            let weights =
                &steady - &tones * gram.lu().solve(&tones.ad_mul(&steady).scale(power))?;
            Some(weights.unscale(weights.sum().re))
        };
        let affordable = SPUR_POWERS
            .into_iter()
            .filter_map(design)
            .find(|weights| weights.norm_squared() * len as f64 <= MAX_NOISE_GAIN);
        let weights = affordable.map(|weights| weights.iter().copied().map(narrow).collect());
        Self { samples_per_symbol, weights }
    }

    /// The samples that make one symbol.
    pub fn samples_per_symbol(&self) -> usize {
        self.samples_per_symbol
    }

    /// Sets each of `symbols` from its own run of `samples`.
    pub fn apply(&self, samples: &[Sample], symbols: &mut [Sample]) {
        let Some(weights) = &self.weights else {
            return kernel::integrate(samples, self.samples_per_symbol, symbols);
        };
        for (symbol, run) in symbols.iter_mut().zip(samples.chunks_exact(weights.len())) {
            *symbol = kernel::correlate(run, weights);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gain(filter: &MatchedFilter, cycles: f64) -> f32 {
        let tone: Vec<_> = (0..filter.samples_per_symbol())
            .map(|index| narrow(Complex::cis(TAU * cycles * index as f64)))
            .collect();
        let mut symbol = [Sample::ZERO];
        filter.apply(&tone, &mut symbol);
        symbol[0].norm()
    }

    #[test]
    fn it_passes_the_carrier_and_nulls_both_spurs() {
        for (len, offset) in [(8, 0.25), (8, 0.2), (8, -0.07), (5, 0.25), (6, 0.39), (40, 0.013)] {
            let filter = MatchedFilter::new(len, &[-offset, -2.0 * offset]);
            assert!((gain(&filter, 0.0) - 1.0).abs() < 1e-5);
            assert!(gain(&filter, -offset).max(gain(&filter, -2.0 * offset)) < 1e-4, "{offset}");
        }
    }

    #[test]
    fn a_spur_too_near_to_null_adds_no_more_than_the_limit_to_the_noise() {
        for offset in [0.0, 0.004, 0.02] {
            let filter = MatchedFilter::new(8, &[-offset, -2.0 * offset]);
            let noise_gain: f32 =
                (0..8).map(|bin| gain(&filter, f64::from(bin) / 8.0).powi(2)).sum();
            assert!((0.999..=4.0).contains(&noise_gain), "{noise_gain} at {offset}");
        }
    }
}
