//! The kernels for real waveforms. Eight lanes suit every instruction level, and divide a frame.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x8};

const LANES: usize = 8;

/// `Σ a[n] · b[n]`.
///
/// # Panics
/// Unless the lengths are equal.
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    assert_eq!(a.len(), b.len());
    dispatch!(Level::new(), simd => vector_dot(simd, a, b))
}

/// `output[n] += gain · input[n]`.
///
/// # Panics
/// Unless the lengths are equal.
pub fn add_scaled(gain: f32, input: &[f32], output: &mut [f32]) {
    assert_eq!(input.len(), output.len());
    dispatch!(Level::new(), simd => vector_add_scaled(simd, gain, input, output));
}

#[inline(always)]
fn vector_dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = f32x8::splat(simd, 0.0);
    for (a, b) in a.iter().zip(b) {
        sums = f32x8::from_slice(simd, a).mul_add(f32x8::from_slice(simd, b), sums);
    }
    sums.reduce_sum() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

#[inline(always)]
fn vector_add_scaled<S: Simd>(simd: S, gain: f32, input: &[f32], output: &mut [f32]) {
    let (input, input_rest) = input.as_chunks::<LANES>();
    let (output, output_rest) = output.as_chunks_mut::<LANES>();
    let gains = f32x8::splat(simd, gain);
    for (input, output) in input.iter().zip(output) {
        let sum = f32x8::from_slice(simd, input).mul_add(gains, f32x8::from_slice(simd, output));
        sum.store_slice(output);
    }
    output_rest.iter_mut().zip(input_rest).for_each(|(output, input)| *output += gain * input);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_of_whole_numbers_are_exact_at_every_length() {
        for len in 0..40 {
            let counting: Vec<f32> = (1..=len).map(|n| n as f32).collect();
            assert_eq!(dot(&counting, &counting), (len * (len + 1) * (2 * len + 1) / 6) as f32);
            let mut tripled = counting.clone();
            add_scaled(2.0, &counting, &mut tripled);
            assert!(tripled.iter().zip(&counting).all(|(tripled, n)| *tripled == 3.0 * n));
        }
    }
}
