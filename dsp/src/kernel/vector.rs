//! The kernels for any vector width. A vector holds whole samples, I and Q interleaved.
//!
//! Everything is `inline(always)`, so that it compiles with the instructions chosen by the caller.

use fearless_simd::prelude::*;

use super::scalar;
use crate::{Sample, SamplesView};

/// The samples in one vector.
#[inline(always)]
fn width<S: Simd>() -> usize {
    S::f32s::LEN / 2
}

/// The first vector of `samples`.
#[inline(always)]
fn load<S: Simd>(simd: S, samples: &[Sample]) -> S::f32s {
    S::f32s::from_slice(simd, bytemuck::cast_slice(&samples[..width::<S>()]))
}

#[inline(always)]
fn store<S: Simd>(vector: S::f32s, samples: &mut [Sample]) {
    vector.store_slice(bytemuck::cast_slice_mut(samples));
}

#[inline(always)]
fn splat<S: Simd>(simd: S, sample: Sample) -> S::f32s {
    S::u64s::splat(simd, bytemuck::cast(sample)).bitcast()
}

/// Every sample times j.
#[inline(always)]
fn quarter_turn<S: Simd>(simd: S, vector: S::f32s) -> S::f32s {
    let pairs: S::u64s = vector.bitcast();
    let swapped: S::f32s = ((pairs << 32) | (pairs >> 32)).bitcast();
    swapped * splat(simd, Sample::new(-1.0, 1.0))
}

/// The sums of neighbouring samples: those of `a`, then those of `b`.
#[inline(always)]
fn add_pairs<S: Simd>(a: S::f32s, b: S::f32s) -> S::f32s {
    let (a, b): (S::f64s, S::f64s) = (a.bitcast(), b.bitcast());
    a.unzip_low(b).bitcast::<S::f32s>() + a.unzip_high(b).bitcast::<S::f32s>()
}

/// The sum of the samples in one vector.
#[inline(always)]
fn total<S: Simd>(vector: S::f32s) -> Sample {
    let mut folded = vector;
    for _ in 0..width::<S>().ilog2() {
        folded = add_pairs::<S>(folded, folded);
    }
    Sample::new(folded[0], folded[1])
}

#[inline(always)]
pub fn integrate<S: Simd>(simd: S, input: &[Sample], run: usize, output: &mut [Sample]) {
    match run {
        2 => integrate_by_halving::<S, 2>(simd, input, output),
        4 => integrate_by_halving::<S, 4>(simd, input, output),
        8 => integrate_by_halving::<S, 8>(simd, input, output),
        16 => integrate_by_halving::<S, 16>(simd, input, output),
        // Half a chip at the usual rates, and too short to fill a vector.
        3 => scalar::integrate(input, 3, output),
        _ => {
            for (mean, samples) in output.iter_mut().zip(input.chunks_exact(run)) {
                *mean = sum(simd, samples) / run as f32;
            }
        }
    }
}

/// Folds `RUN` vectors, a power of two, into one vector of means.
#[inline(always)]
fn integrate_by_halving<S: Simd, const RUN: usize>(
    simd: S,
    input: &[Sample],
    output: &mut [Sample],
) {
    let mut inputs = input.chunks_exact(RUN * width::<S>());
    let mut outputs = output.chunks_exact_mut(width::<S>());
    for (samples, means) in (&mut inputs).zip(&mut outputs) {
        let mut sums = [S::f32s::splat(simd, 0.0); RUN];
        for (index, sum) in sums.iter_mut().enumerate() {
            *sum = load(simd, &samples[index * width::<S>()..]);
        }
        for level in 1..=RUN.ilog2() {
            for index in 0..RUN >> level {
                sums[index] = add_pairs::<S>(sums[2 * index], sums[2 * index + 1]);
            }
        }
        store::<S>(sums[0] * (1.0 / RUN as f32), means);
    }
    // The rest is added up in the same order, so that no result depends on where a buffer ended.
    for (samples, mean) in inputs.remainder().chunks_exact(RUN).zip(outputs.into_remainder()) {
        let mut sums: [Sample; RUN] = std::array::from_fn(|index| samples[index]);
        for level in 1..=RUN.ilog2() {
            for index in 0..RUN >> level {
                sums[index] = sums[2 * index] + sums[2 * index + 1];
            }
        }
        *mean = sums[0] * (1.0 / RUN as f32);
    }
}

#[inline(always)]
pub fn combine<S: Simd>(simd: S, weights: &[Sample], input: SamplesView, output: &mut [Sample]) {
    /// Vectors in flight, which share the cost of fetching a weight and finding a row.
    const BATCH: usize = 4;
    let batched = combine_batches::<S, BATCH>(simd, weights, input, 0, output);
    let done = combine_batches::<S, 1>(simd, weights, input, batched, output);
    scalar::combine(weights, input.window(done..input.len()), &mut output[done..]);
}

/// Combines from `start` on for as long as `N` vectors are left, and returns where it stopped.
#[inline(always)]
fn combine_batches<S: Simd, const N: usize>(
    simd: S,
    weights: &[Sample],
    input: SamplesView,
    start: usize,
    output: &mut [Sample],
) -> usize {
    let mut at = start;
    for batch in output[start..].chunks_exact_mut(N * width::<S>()) {
        let mut by_real = [S::f32s::splat(simd, 0.0); N];
        let mut by_imaginary = by_real;
        for (weight, row) in weights.iter().zip(input.rows()) {
            let row = &row[at..][..N * width::<S>()];
            for index in 0..N {
                let samples = load(simd, &row[index * width::<S>()..]);
                by_real[index] = samples.mul_add(weight.re, by_real[index]);
                by_imaginary[index] = samples.mul_add(weight.im, by_imaginary[index]);
            }
        }
        for (index, values) in batch.chunks_exact_mut(width::<S>()).enumerate() {
            store::<S>(by_real[index] + quarter_turn(simd, by_imaginary[index]), values);
        }
        at += batch.len();
    }
    at
}

#[inline(always)]
pub fn fill<S: Simd>(simd: S, value: Sample, samples: &mut [Sample]) {
    let mut chunks = samples.chunks_exact_mut(width::<S>());
    for chunk in &mut chunks {
        store::<S>(splat(simd, value), chunk);
    }
    chunks.into_remainder().fill(value);
}

#[inline(always)]
pub fn add_constant<S: Simd>(simd: S, offset: Sample, samples: &mut [Sample]) {
    let mut chunks = samples.chunks_exact_mut(width::<S>());
    for chunk in &mut chunks {
        store::<S>(load(simd, chunk) + splat(simd, offset), chunk);
    }
    scalar::add_constant(offset, chunks.into_remainder());
}

#[inline(always)]
pub fn add_scaled<S: Simd>(simd: S, gain: Sample, input: &[Sample], output: &mut [Sample]) {
    let mut inputs = input.chunks_exact(width::<S>());
    let mut outputs = output.chunks_exact_mut(width::<S>());
    for (samples, values) in (&mut inputs).zip(&mut outputs) {
        let samples = load(simd, samples);
        let partial = samples.mul_add(gain.re, load(simd, values));
        store::<S>(quarter_turn(simd, samples).mul_add(gain.im, partial), values);
    }
    scalar::add_scaled(gain, inputs.remainder(), outputs.into_remainder());
}

#[inline(always)]
pub fn correlate<S: Simd>(simd: S, a: &[Sample], b: &[Sample]) -> Sample {
    if a.len() < width::<S>() {
        return scalar::correlate(a, b);
    }
    let (mut a, mut b) = (a.chunks_exact(width::<S>()), b.chunks_exact(width::<S>()));
    let mut real = S::f32s::splat(simd, 0.0);
    let mut imaginary = real;
    for (a, b) in (&mut a).zip(&mut b) {
        let (a, b) = (load(simd, a), load(simd, b));
        real = a.mul_add(b, real);
        imaginary = a.mul_add(quarter_turn(simd, b), imaginary);
    }
    Sample::new(real.reduce_sum(), imaginary.reduce_sum())
        + scalar::correlate(a.remainder(), b.remainder())
}

#[inline(always)]
pub fn energy<S: Simd>(simd: S, samples: &[Sample]) -> f32 {
    let mut chunks = samples.chunks_exact(width::<S>());
    let mut squares = S::f32s::splat(simd, 0.0);
    for chunk in &mut chunks {
        let values = load(simd, chunk);
        squares = values.mul_add(values, squares);
    }
    squares.reduce_sum() + scalar::energy(chunks.remainder())
}

#[inline(always)]
pub fn sum<S: Simd>(simd: S, samples: &[Sample]) -> Sample {
    let mut chunks = samples.chunks_exact(width::<S>());
    let mut sums = S::f32s::splat(simd, 0.0);
    for chunk in &mut chunks {
        sums += load(simd, chunk);
    }
    total::<S>(sums) + scalar::sum(chunks.remainder())
}

#[inline(always)]
pub fn multiply<S: Simd>(simd: S, factors: &[Sample], samples: &mut [Sample]) {
    let mut factors = factors.chunks_exact(width::<S>());
    let mut chunks = samples.chunks_exact_mut(width::<S>());
    for (factors, chunk) in (&mut factors).zip(&mut chunks) {
        let (factors, values) = (load(simd, factors), load(simd, chunk));
        let (real, imaginary) = (factors.unzip_low(factors), factors.unzip_high(factors));
        let turned = quarter_turn(simd, values) * imaginary.zip_low(imaginary);
        store::<S>(values.mul_add(real.zip_low(real), turned), chunk);
    }
    scalar::multiply(factors.remainder(), chunks.into_remainder());
}

#[inline(always)]
pub fn add_power<S: Simd>(simd: S, samples: &[Sample], powers: &mut [f32]) {
    let mut inputs = samples.chunks_exact(S::f32s::LEN);
    let mut outputs = powers.chunks_exact_mut(S::f32s::LEN);
    for (samples, powers) in (&mut inputs).zip(&mut outputs) {
        let (real, imaginary) =
            load(simd, samples).deinterleave(load(simd, &samples[width::<S>()..]));
        (S::f32s::from_slice(simd, powers) + (real * real + imaginary * imaginary))
            .store_slice(powers);
    }
    scalar::add_power(inputs.remainder(), outputs.into_remainder());
}
