//! The kernels for real waveforms. Eight lanes suit every instruction level, and divide a frame.
//! The filter's rows are long, and it takes the widest vectors.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x8};

const LANES: usize = 8;
/// The vectors of sums that a filter keeps in registers: enough to hide the latency of an addition.
const SUMS: usize = 4;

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

/// `output[n] = Σ taps[k] · input[n + 2k]`: a real filter, on I and Q that are interleaved.
///
/// # Panics
/// Unless `input` reaches just as far as the last output needs.
pub fn filter_pairs(taps: &[f32], input: &[f32], output: &mut [f32]) {
    assert_eq!(input.len() + 2, output.len() + 2 * taps.len());
    dispatch!(Level::new(), simd => vector_filter_pairs(simd, taps, input, output));
}

#[inline(always)]
fn vector_filter_pairs<S: Simd>(simd: S, taps: &[f32], input: &[f32], output: &mut [f32]) {
    let (width, stretch) = (S::f32s::LEN, SUMS * S::f32s::LEN);
    let Some(last) = output.len().checked_sub(stretch) else {
        for (index, sum) in output.iter_mut().enumerate() {
            *sum = input[index..].iter().step_by(2).zip(taps).map(|(input, tap)| tap * input).sum();
        }
        return;
    };
    // The last stretch overlaps the one before it.
    for start in (0..output.len()).step_by(stretch) {
        let start = start.min(last);
        let mut sums = [S::f32s::splat(simd, 0.0); SUMS];
        for (delay, &tap) in taps.iter().enumerate() {
            let (inputs, tap) = (&input[start + 2 * delay..][..stretch], S::f32s::splat(simd, tap));
            for (index, sum) in sums.iter_mut().enumerate() {
                *sum =
                    S::f32s::from_slice(simd, &inputs[index * width..][..width]).mul_add(tap, *sum);
            }
        }
        for (index, sum) in sums.into_iter().enumerate() {
            sum.store_slice(&mut output[start + index * width..][..width]);
        }
    }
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
    fn a_filter_of_whole_numbers_is_exact_at_every_length() {
        for len in (0..200).step_by(2) {
            let input: Vec<f32> = (0..len + 4).map(|n| (n * n) as f32).collect();
            let mut output = vec![f32::NAN; len];
            filter_pairs(&[1.0, -3.0, 2.0], &input, &mut output);
            // n² - 3 (n + 2)² + 2 (n + 4)²
            assert!(output.iter().enumerate().all(|(n, &sum)| sum == (4 * n + 20) as f32), "{len}");
        }
    }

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
