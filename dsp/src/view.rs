//! A borrowed view of one row of samples for each antenna.

use std::ops::Range;

use crate::Sample;

/// A borrowed stretch of every row of a [`Samples`](crate::Samples).
#[derive(Clone, Copy, Debug)]
pub struct SamplesView<'a> {
    data: &'a [Sample],
    rows: usize,
    stride: usize,
    len: usize,
}

impl<'a> SamplesView<'a> {
    /// `rows` rows of `len` samples, which begin `stride` apart in `data`.
    #[inline]
    pub(crate) fn strided(data: &'a [Sample], rows: usize, stride: usize, len: usize) -> Self {
        Self { data, rows, stride, len }
    }

    /// A view of one row.
    pub fn single(row: &'a [Sample]) -> Self {
        Self { data: row, rows: 1, stride: row.len(), len: row.len() }
    }

    /// `count` rows that each begin a sample further along `line`, and are as long as fits. Combining
    /// them is a filter with that many taps.
    #[doc(hidden)]
    pub fn shifts(line: &'a [Sample], count: usize) -> Self {
        Self { data: line, rows: count, stride: 1, len: line.len() + 1 - count }
    }

    /// The number of rows.
    pub fn row_count(self) -> usize {
        self.rows
    }

    /// The samples in each row.
    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    /// Whether the rows hold no samples.
    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    /// One row.
    #[inline]
    pub fn row(self, row: usize) -> &'a [Sample] {
        &self.data[row * self.stride..][..self.len]
    }

    /// Every row.
    #[inline]
    pub fn rows(self) -> impl Iterator<Item = &'a [Sample]> {
        (0..self.rows).map(move |row| self.row(row))
    }

    /// A view of only the first `count` rows, or of all if there are fewer.
    pub(crate) fn first_rows(self, count: usize) -> Self {
        Self { rows: self.rows.min(count), ..self }
    }

    /// A narrower view.
    ///
    /// # Panics
    /// If `range` reaches outside this one.
    #[inline]
    pub fn window(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.len, "{range:?} of {}", self.len);
        Self { data: &self.data[range.start..], len: range.len(), ..self }
    }
}
