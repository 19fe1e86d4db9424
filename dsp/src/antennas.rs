//! Short vectors with one value for each antenna: a beam, a signature, a snapshot of the array.

use arrayvec::ArrayVec;

use crate::{Complex, MAX_ANTENNAS, Sample, Samples, SamplesView, kernel, narrow, widen};

/// One value for each antenna of either array, on the stack.
pub type PerAntenna = ArrayVec<Complex, MAX_ANTENNAS>;

/// The inner product `aᴴ b`.
#[inline]
pub fn inner(a: &[Complex], b: &[Complex]) -> Complex {
    a.iter().zip(b).map(|(a, b)| a.conj() * b).sum()
}

/// The power of all antennas together.
pub fn power_w(beam: &[Complex]) -> f64 {
    beam.iter().map(Complex::norm_sqr).sum()
}

/// The sample at `index` of every row.
#[inline]
pub fn snapshot(samples: SamplesView, index: usize) -> PerAntenna {
    samples.rows().map(|row| widen(row[index])).collect()
}

/// Sets the sample at `index` of every row.
#[inline]
pub fn set_snapshot(samples: &mut Samples, index: usize, values: &[Complex]) {
    samples.rows_mut().zip(values).for_each(|(row, &value)| row[index] = narrow(value));
}

/// The mean of every row.
pub fn means(samples: SamplesView) -> PerAntenna {
    samples.rows().map(|row| widen(kernel::sum(row)) / row.len() as f64).collect()
}

/// The power of the samples about each row's own mean, averaged over the rows. It is unbiased, and
/// needs two samples a row.
pub fn variance_w(samples: SamplesView) -> f64 {
    let count = samples.len() as f64;
    let energy = |row| f64::from(kernel::energy(row)) - widen(kernel::sum(row)).norm_sqr() / count;
    samples.rows().map(energy).sum::<f64>() / (count - 1.0) / samples.row_count() as f64
}

/// `output[n] = Σ weights[r] · input.row(r)[n]`, for weights at the precision of coefficients.
#[inline]
pub fn combine(weights: impl Iterator<Item = Complex>, input: SamplesView, output: &mut [Sample]) {
    let weights: ArrayVec<_, MAX_ANTENNAS> = weights.map(narrow).collect();
    kernel::combine(&weights, input, output);
}
