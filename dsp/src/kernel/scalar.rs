//! What each kernel means, one sample at a time.

use crate::{Sample, SamplesView};

#[inline]
pub fn integrate(input: &[Sample], run: usize, output: &mut [Sample]) {
    for (mean, samples) in output.iter_mut().zip(input.chunks_exact(run)) {
        *mean = sum(samples) / run as f32;
    }
}

#[inline]
pub fn combine(weights: &[Sample], input: SamplesView, output: &mut [Sample]) {
    for (index, value) in output.iter_mut().enumerate() {
        *value = weights.iter().zip(input.rows()).map(|(weight, row)| weight * row[index]).sum();
    }
}

#[inline]
pub fn add_constant(offset: Sample, samples: &mut [Sample]) {
    samples.iter_mut().for_each(|sample| *sample += offset);
}

#[inline]
pub fn add_scaled(gain: Sample, input: &[Sample], output: &mut [Sample]) {
    output.iter_mut().zip(input).for_each(|(value, sample)| *value += gain * sample);
}

#[inline]
pub fn correlate(a: &[Sample], b: &[Sample]) -> Sample {
    a.iter().zip(b).map(|(a, b)| a * b.conj()).sum()
}

#[inline]
pub fn energy(samples: &[Sample]) -> f32 {
    samples.iter().map(Sample::norm_sqr).sum()
}

#[inline]
pub fn sum(samples: &[Sample]) -> Sample {
    samples.iter().sum()
}

#[inline]
pub fn multiply(factors: &[Sample], samples: &mut [Sample]) {
    samples.iter_mut().zip(factors).for_each(|(sample, factor)| *sample *= factor);
}

#[inline]
pub fn add_power(samples: &[Sample], powers: &mut [f32]) {
    powers.iter_mut().zip(samples).for_each(|(power, sample)| *power += sample.norm_sqr());
}
