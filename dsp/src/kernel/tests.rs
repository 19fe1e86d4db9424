use fearless_simd::{Level, dispatch, prelude::*};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{scalar, vector};
use crate::{Sample, Samples, narrow, random};

/// Every instruction level that this processor can run.
fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let lower = [best.as_avx2().map(Simd::level), best.as_sse4_2().map(Simd::level)];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let lower = [None];
    lower.into_iter().flatten().chain([Level::baseline(), best]).collect()
}

/// Runs `check` at every level, on lengths that end at every place in a batch of vectors.
fn at_every_level_and_length(rows: usize, run: usize, check: impl Fn(Level, &Samples)) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for len in 0..80 {
        let noise =
            Samples::from_fn(rows, len * run, |_, _| narrow(random::gaussian(&mut rng, 1.0)));
        levels().into_iter().for_each(|level| check(level, &noise));
    }
}

#[track_caller]
fn assert_close(found: &[Sample], expected: &[Sample]) {
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).norm() < 1e-4, "{found} is not {expected}");
    }
}

const GAIN: Sample = Sample::new(0.3, -1.7);

#[test]
fn integrate_matches_scalar() {
    for run in [1, 2, 3, 4, 8, 10, 16, 25] {
        at_every_level_and_length(1, run, |level, input| {
            let mut found = vec![Sample::ZERO; input.len() / run];
            let mut expected = found.clone();
            dispatch!(level, simd => vector::integrate(simd, input.row(0), run, &mut found));
            scalar::integrate(input.row(0), run, &mut expected);
            assert_close(&found, &expected);
        });
    }
}

#[test]
fn combine_matches_scalar() {
    let weights = [GAIN, Sample::I, Sample::new(-2.0, 0.5)];
    at_every_level_and_length(3, 1, |level, input| {
        let mut found = vec![Sample::ONE; input.len()];
        let mut expected = found.clone();
        dispatch!(level, simd => vector::combine(simd, &weights, input.all(), &mut found));
        scalar::combine(&weights, input.all(), &mut expected);
        assert_close(&found, &expected);
    });
}

#[test]
fn additions_match_scalar() {
    at_every_level_and_length(2, 1, |level, input| {
        let mut found = input.row(1).to_vec();
        let mut expected = found.clone();
        dispatch!(level, simd => vector::add_constant(simd, GAIN, &mut found));
        scalar::add_constant(GAIN, &mut expected);
        assert_close(&found, &expected);
        dispatch!(level, simd => vector::add_scaled(simd, GAIN, input.row(0), &mut found));
        scalar::add_scaled(GAIN, input.row(0), &mut expected);
        assert_close(&found, &expected);
        dispatch!(level, simd => vector::fill(simd, GAIN, &mut found));
        assert_eq!(found, vec![GAIN; input.len()]);
    });
}

#[test]
fn reductions_match_scalar() {
    at_every_level_and_length(2, 1, |level, input| {
        let (a, b) = (input.row(0), input.row(1));
        let found = dispatch!(level, simd =>
            [vector::correlate(simd, a, b), vector::sum(simd, a), vector::energy(simd, a).into()]);
        assert_close(&found, &[scalar::correlate(a, b), scalar::sum(a), scalar::energy(a).into()]);
    });
}

#[test]
fn products_match_scalar() {
    at_every_level_and_length(2, 1, |level, input| {
        let mut found = input.row(1).to_vec();
        let mut expected = found.clone();
        dispatch!(level, simd => vector::multiply(simd, input.row(0), &mut found));
        scalar::multiply(input.row(0), &mut expected);
        assert_close(&found, &expected);

        let mut found = vec![1.0; input.len()];
        let mut expected = found.clone();
        dispatch!(level, simd => vector::add_power(simd, input.row(0), &mut found));
        scalar::add_power(input.row(0), &mut expected);
        assert_eq!(found, expected);
    });
}
