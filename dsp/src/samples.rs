//! Buffers that hold one row of samples for each antenna.

use std::ops::Range;

use crate::{Sample, SamplesView, kernel};

/// The samples in a cache line. A vector that straddles two lines takes twice as long to load.
const LINE: usize = 8;

/// Rows of equal length in one allocation. The length changes freely up to the capacity.
#[derive(Debug)]
pub struct Samples {
    data: Vec<Sample>,
    /// Where the first row begins in `data`, and how far apart the rows are: both on cache lines.
    first: usize,
    stride: usize,
    rows: usize,
    capacity: usize,
    len: usize,
}

impl Clone for Samples {
    fn clone(&self) -> Self {
        let mut copy = Self { len: self.len, ..Self::new(self.rows, self.capacity) };
        copy.copy_from(0, self.all());
        copy
    }
}

impl Samples {
    /// `rows` rows of `capacity` zeros.
    pub fn new(rows: usize, capacity: usize) -> Self {
        let stride = capacity.max(1).next_multiple_of(LINE);
        let data = vec![Sample::ZERO; rows * stride + LINE - 1];
        let first = data.as_ptr().align_offset(LINE * size_of::<Sample>()).min(LINE - 1);
        Self { data, first, stride, rows, capacity: capacity.max(1), len: capacity }
    }

    /// `rows` rows of `len` samples, each given by `sample(row, index)`.
    pub fn from_fn(
        rows: usize,
        len: usize,
        mut sample: impl FnMut(usize, usize) -> Sample,
    ) -> Self {
        let mut samples = Self::new(rows, len);
        for (row, values) in samples.rows_mut().enumerate() {
            values.iter_mut().enumerate().for_each(|(index, value)| *value = sample(row, index));
        }
        samples
    }

    /// The number of rows.
    pub fn row_count(&self) -> usize {
        self.rows
    }

    /// The samples in each row.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the rows hold no samples.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The most samples that a row can hold.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Sets the length of the rows. Samples that come into view keep whatever value they had.
    ///
    /// # Panics
    /// If `len` is over the capacity.
    pub fn set_len(&mut self, len: usize) {
        assert!(len <= self.capacity, "{len} samples do not fit in {}", self.capacity);
        self.len = len;
    }

    /// One row.
    #[inline]
    pub fn row(&self, row: usize) -> &[Sample] {
        self.all().row(row)
    }

    /// One row, to change.
    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [Sample] {
        &mut self.data[self.first + row * self.stride..][..self.len]
    }

    /// Every row.
    #[inline]
    pub fn rows(&self) -> impl Iterator<Item = &[Sample]> {
        self.all().rows()
    }

    /// Every row, to change.
    #[inline]
    pub fn rows_mut(&mut self) -> impl Iterator<Item = &mut [Sample]> {
        let len = self.len;
        self.data[self.first..].chunks_exact_mut(self.stride).map(move |row| &mut row[..len])
    }

    /// A view of everything.
    #[inline]
    pub fn all(&self) -> SamplesView<'_> {
        SamplesView::strided(&self.data[self.first..], self.rows, self.stride, self.len)
    }

    /// A view of the same stretch of every row.
    #[inline]
    pub fn window(&self, range: Range<usize>) -> SamplesView<'_> {
        self.all().window(range)
    }

    /// Sets every sample to `value`.
    pub fn fill(&mut self, value: Sample) {
        self.rows_mut().for_each(|row| kernel::fill(value, row));
    }

    /// Copies `source` over the samples from index `at` on.
    pub fn copy_from(&mut self, at: usize, source: SamplesView) {
        for (row, from) in self.rows_mut().zip(source.rows()) {
            row[at..at + from.len()].copy_from_slice(from);
        }
    }

    /// Appends `source`, which must fit in the capacity.
    pub fn extend(&mut self, source: SamplesView) {
        let at = self.len;
        self.set_len(at + source.len());
        self.copy_from(at, source);
    }

    /// Drops the first `count` samples of every row.
    pub fn discard(&mut self, count: usize) {
        self.rows_mut().for_each(|row| row.copy_within(count.., 0));
        self.len -= count;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_stay_apart_when_shifted_and_extended() {
        let source = Samples::from_fn(2, 4, |row, index| Sample::new(row as f32, index as f32));
        let mut queue = Samples::new(2, 5);
        queue.set_len(0);
        queue.extend(source.all());
        queue.discard(3);
        queue.extend(source.window(1..3));
        assert_eq!(queue.row(1), [3.0, 1.0, 2.0].map(|index| Sample::new(1.0, index)));
    }
}
