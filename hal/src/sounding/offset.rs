//! The frequency of a carrier: how it is measured, and how it is taken out.

use std::f64::consts::TAU;

use scatterbeam_dsp::{Complex, Sample, kernel, narrow, widen};

/// The frequency, in cycles per sample, of the one tone that all `rows` hold. It must be under half
/// a cycle in `segment` samples.
///
/// The phase step between sums of `segment` samples gives a coarse estimate. That is taken out, the
/// sums are added in pairs, and so on until two are left. Each pass halves the range and gains 9 dB
/// in precision, and the last comes within a decibel or two of the Cramér-Rao bound.
pub fn frequency<'a>(rows: impl IntoIterator<Item = &'a [Sample]>, segment: usize) -> f64 {
    let sums = |row: &[Sample]| -> Vec<Complex> {
        row.chunks_exact(segment).map(|part| widen(kernel::sum(part))).collect()
    };
    let mut rows: Vec<_> = rows.into_iter().map(sums).collect();
    let (mut cycles, mut span) = (0.0, segment as f64);
    while rows.first().is_some_and(|row| row.len() >= 2) {
        let pairs = rows.iter().flat_map(|row| row.windows(2));
        let step = pairs.map(|pair| pair[1] * pair[0].conj()).sum::<Complex>().arg();
        cycles += step / TAU / span;
        for row in &mut rows {
            let steady = |at: usize| row[at] * Complex::cis(-step * at as f64);
            *row = (0..row.len() / 2).map(|at| steady(2 * at) + steady(2 * at + 1)).collect();
        }
        span *= 2.0;
    }
    if cycles.is_finite() { cycles } else { 0.0 }
}

/// A unit tone of `cycles` per sample, from its sample number `first` on.
pub fn tone(cycles: f64, first: usize) -> impl Iterator<Item = Sample> {
    let turn = Complex::cis(TAU * cycles);
    let start = Complex::cis(TAU * (cycles * first as f64).fract());
    std::iter::successors(Some(start), move |phasor| Some(phasor * turn)).map(narrow)
}

/// Brings what lies at `cycles` per sample to 0 Hz.
pub fn derotate(cycles: f64, samples: &mut [Sample]) {
    samples.iter_mut().zip(tone(-cycles, 0)).for_each(|(sample, phasor)| *sample *= phasor);
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;
    use scatterbeam_dsp::random;

    use super::*;

    #[test]
    fn the_error_is_near_the_cramer_rao_bound_over_the_whole_range() {
        const LEN: usize = 2048;
        const TRIALS: usize = 101;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut squares = 0.0;
        for trial in 0..TRIALS {
            let cycles = 0.025 * (2.0 * trial as f64 / (TRIALS - 1) as f64 - 1.0);
            let sample = |at| Complex::cis(TAU * cycles * at as f64 + 1.0);
            let row: Vec<_> =
                (0..LEN).map(|at| narrow(sample(at) + random::gaussian(&mut rng, 1.0))).collect();
            squares += (frequency([&row[..]], 16) - cycles).powi(2);
        }
        let bound = 6.0 / (TAU * TAU * (LEN as f64).powi(3));
        let ratio = squares / TRIALS as f64 / bound;
        assert!((0.7..3.0).contains(&ratio), "{ratio} times the bound");
    }
}
