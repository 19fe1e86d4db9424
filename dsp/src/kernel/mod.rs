//! The loops that touch every sample, on the widest vector instructions that the processor has.
//!
//! Each kernel is written once, in `vector`, and tested at every instruction level against its
//! plain twin in `scalar`, which also finishes the samples that do not fill a vector.

mod noise;
#[doc(hidden)]
pub mod real;
mod scalar;
#[cfg(test)]
mod tests;
mod vector;

use fearless_simd::{Level, dispatch};

use crate::{Sample, SamplesView};

#[doc(hidden)]
pub use noise::Noise;

/// The name of the instruction set in use: `avx512`, `avx2`, `sse4.2`, `sse2`, `neon` or `scalar`.
pub fn simd_name() -> &'static str {
    match Level::new() {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx512(_) => "avx512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx2(_) => "avx2",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Sse4_2(_) => "sse4.2",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Sse2(_) => "sse2",
        #[cfg(target_arch = "aarch64")]
        Level::Neon(_) => "neon",
        _ => "scalar",
    }
}

/// The matched filter of a rectangular symbol: `output[n]` is the mean of the nth `run` inputs.
///
/// # Panics
/// Unless `input` is `run` times as long as `output`.
pub fn integrate(input: &[Sample], run: usize, output: &mut [Sample]) {
    assert_eq!(input.len(), run * output.len());
    dispatch!(Level::new(), simd => vector::integrate(simd, input, run, output));
}

/// `output[n] = Σ weights[r] · input.row(r)[n]`.
///
/// # Panics
/// Unless there is one weight a row, and `output` is as long as the rows.
pub fn combine(weights: &[Sample], input: SamplesView, output: &mut [Sample]) {
    assert_eq!((weights.len(), output.len()), (input.row_count(), input.len()));
    dispatch!(Level::new(), simd => vector::combine(simd, weights, input, output));
}

/// `samples[n] = value`.
pub fn fill(value: Sample, samples: &mut [Sample]) {
    dispatch!(Level::new(), simd => vector::fill(simd, value, samples));
}

/// `samples[n] += offset`.
pub fn add_constant(offset: Sample, samples: &mut [Sample]) {
    dispatch!(Level::new(), simd => vector::add_constant(simd, offset, samples));
}

/// `output[n] += gain · input[n]`.
///
/// # Panics
/// Unless the lengths are equal.
pub fn add_scaled(gain: Sample, input: &[Sample], output: &mut [Sample]) {
    assert_eq!(input.len(), output.len());
    dispatch!(Level::new(), simd => vector::add_scaled(simd, gain, input, output));
}

/// `Σ a[n] · conj(b[n])`.
///
/// # Panics
/// Unless the lengths are equal.
pub fn correlate(a: &[Sample], b: &[Sample]) -> Sample {
    assert_eq!(a.len(), b.len());
    dispatch!(Level::new(), simd => vector::correlate(simd, a, b))
}

/// `Σ |samples[n]|²`.
pub fn energy(samples: &[Sample]) -> f32 {
    dispatch!(Level::new(), simd => vector::energy(simd, samples))
}

/// `Σ samples[n]`.
pub fn sum(samples: &[Sample]) -> Sample {
    dispatch!(Level::new(), simd => vector::sum(simd, samples))
}

/// `samples[n] *= factors[n]`.
///
/// # Panics
/// Unless the lengths are equal.
pub fn multiply(factors: &[Sample], samples: &mut [Sample]) {
    assert_eq!(factors.len(), samples.len());
    dispatch!(Level::new(), simd => vector::multiply(simd, factors, samples));
}

/// `powers[n] += |samples[n]|²`.
///
/// # Panics
/// Unless the lengths are equal.
pub fn add_power(samples: &[Sample], powers: &mut [f32]) {
    assert_eq!(samples.len(), powers.len());
    dispatch!(Level::new(), simd => vector::add_power(simd, samples, powers));
}
