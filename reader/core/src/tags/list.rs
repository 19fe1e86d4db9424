//! The rows of the tag table, as other threads get them.

use super::entry::TagEntry;

/// The rows of a table, which can be copied to another thread without allocating.
#[derive(Clone, Debug)]
pub struct TagList {
    /// Always as long as the table can grow, so that its memory is the same from the start.
    pub(super) rows: Vec<TagEntry>,
    pub(super) len: usize,
    /// The gone tags that made room for new ones.
    pub evicted: u64,
    /// The replies of new tags that found the table full of present ones.
    pub refused: u64,
}

impl TagList {
    pub fn entries(&self) -> &[TagEntry] {
        &self.rows[..self.len]
    }

    /// Brings an earlier copy of `source` up to date.
    pub fn update_from(&mut self, source: &Self) {
        for (row, newer) in self.rows.iter_mut().zip(source.entries()) {
            if row.revision != newer.revision {
                row.clone_from(newer);
            }
        }
        self.len = source.len;
        self.evicted = source.evicted;
        self.refused = source.refused;
    }
}
