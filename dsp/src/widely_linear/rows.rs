//! Samples as real rows.

use crate::antennas::PerAntenna;
use crate::kernel::real;
use crate::{Complex, Sample, Samples, SamplesView};

/// The I and the Q of each antenna, as two rows.
#[derive(Clone, Debug)]
pub struct RealRows {
    data: Vec<f32>,
    capacity: usize,
    len: usize,
}

impl RealRows {
    /// Empty rows for this many antennas, with room for `capacity` samples.
    pub fn new(antennas: usize, capacity: usize) -> Self {
        let capacity = capacity.max(1);
        Self { data: vec![0.0; 2 * antennas * capacity], capacity, len: 0 }
    }

    /// The samples in each row.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the rows hold no samples.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Replaces the rows by those of `samples`.
    pub fn load(&mut self, samples: SamplesView) {
        self.len = samples.len();
        for (pair, row) in self.data.chunks_exact_mut(2 * self.capacity).zip(samples.rows()) {
            let (in_phase, quadrature) = pair.split_at_mut(self.capacity);
            for ((i, q), sample) in in_phase[..row.len()].iter_mut().zip(quadrature).zip(row) {
                (*i, *q) = (sample.re, sample.im);
            }
        }
    }

    /// Sets `samples` to the rows, times `gain`.
    pub fn store(&self, gain: f32, samples: &mut Samples) {
        samples.set_len(self.len);
        for (row, (in_phase, quadrature)) in samples.rows_mut().zip(self.pairs()) {
            for ((sample, &i), &q) in row.iter_mut().zip(in_phase).zip(quadrature) {
                *sample = Sample::new(i, q) * gain;
            }
        }
    }

    /// I and Q of the first antenna, then of the second, and so on.
    pub fn rows(&self) -> impl Iterator<Item = &[f32]> + Clone {
        self.data.chunks_exact(self.capacity).map(|row| &row[..self.len])
    }

    /// `Σ y[n] · waveform[n]` on each antenna.
    pub fn correlate(&self, waveform: &[f32]) -> PerAntenna {
        let dot = |row| f64::from(real::dot(row, waveform));
        self.pairs().map(|(i, q)| Complex::new(dot(i), dot(q))).collect()
    }

    /// `output[n] = Re(weightsᴴ y[n])`.
    pub fn combine(&self, weights: &[Complex], output: &mut [f32]) {
        output.fill(0.0);
        for (row, &weight) in self.rows().zip(parts(weights)) {
            real::add_scaled(weight as f32, row, output);
        }
    }

    /// `y[n] -= signature · waveform[n]`.
    pub fn subtract(&mut self, signature: &[Complex], waveform: &[f32]) {
        for (row, &part) in self.data.chunks_exact_mut(self.capacity).zip(parts(signature)) {
            real::add_scaled(-part as f32, waveform, &mut row[..self.len]);
        }
    }

    pub(super) fn pairs(&self) -> impl Iterator<Item = (&[f32], &[f32])> {
        let pairs = self.data.chunks_exact(2 * self.capacity);
        pairs.map(|pair| (&pair[..self.len], &pair[self.capacity..][..self.len]))
    }
}

/// A vector's real and imaginary parts, in the order of the rows.
pub(super) fn parts(vector: &[Complex]) -> &[f64] {
    bytemuck::cast_slice(vector)
}
