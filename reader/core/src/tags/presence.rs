//! Whether a tag is there.

use scatterbeam_hal::Time;
use serde::Serialize;

/// Whether a tag is there, as far as the reader can tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Presence {
    /// It answered when it last had the chance.
    Heard,
    /// Silent, but so briefly that its last channel is still worth serving.
    Missing,
    /// Never heard, or long silent.
    #[default]
    Gone,
}

/// When a silent tag counts as gone. Each link sets the sizes, by how often it hears a tag.
#[derive(Clone, Copy, Debug)]
pub struct PresenceRule {
    /// A tag has gone when it has not been heard for this long.
    pub timeout: Time,
    /// Tags that take turns wait for each other, so each adds this much to that time,
    pub timeout_per_tag: Time,
    /// and each beam slot in use this much, for the probes that train it.
    pub timeout_per_slot: Time,
    /// It has gone sooner if it was asked this often in a row and did not answer.
    pub max_misses: u32,
    /// Every tag has gone when the receiver has had nothing usable for this long.
    pub blind_timeout: Time,
}

impl PresenceRule {
    /// More tags than this lengthen the timeout no further. Otherwise a stream of passing tags would
    /// lengthen it faster than they time out, and fill the table.
    const MAX_COUNTED: usize = 256;

    pub fn timeout(&self, tags: usize, slots: usize) -> Time {
        self.timeout
            + self.timeout_per_tag * tags.min(Self::MAX_COUNTED) as Time
            + self.timeout_per_slot * slots as Time
    }
}
