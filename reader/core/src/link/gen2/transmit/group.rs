//! Decides how many tags are asked to reply at once, and how often: only while that works.
//!
//! Each size of group has a token bucket. Every reply that is read, alone or not, earns a little, and
//! every one that is asked for at that size and not read costs a token. A size that is in debt is not
//! used. So however the tags lie or move, groups lose only a bounded share of all replies.

use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::detect::Kind;

/// The replies that groups may lose for each one that is read.
const LOSS_SHARE: f64 = 0.01;
/// The tokens that a size starts with, and the most that it can save: enough for two Queries to a
/// pair that a passing disturbance spoils.
const FIRST_TOKENS: f64 = 1.0;
const MAX_TOKENS: f64 = 4.0;
/// The most Queries that share one group's Selects. At 40 kHz they take 37 ms, in which a tag at
/// 0.5 m/s moves a twentieth of a wavelength, so the beam that they share still feeds it.
const MAX_QUERIES: usize = 16;
/// Queries that are on their way cannot be taken back. So a size starts with one, and has this many
/// times more after each group that was not cut short.
const QUERY_GROWTH: usize = 4;
/// A group is cut short at this many failures in a row, which no lamp or burst explains.
const MAX_FAILURES: u32 = 2;

#[derive(Clone, Copy)]
struct Size {
    tokens: f64,
    /// The Queries of its latest group; none if that was cut short.
    queries: usize,
}

pub struct GroupControl {
    /// By the number of tags.
    sizes: [Size; MAX_TAGS + 1],
    /// `gen2.together`.
    limit: usize,
    rx_antennas: usize,
    /// The largest size that the latest round could have had.
    largest: usize,
    failures: u32,
}

impl GroupControl {
    pub fn new(limit: usize, rx_antennas: usize) -> Self {
        let sizes = [Size { tokens: FIRST_TOKENS, queries: 0 }; MAX_TAGS + 1];
        Self { sizes, limit, rx_antennas, largest: 2, failures: 0 }
    }

    /// The size of the next group among `tags`, and its Queries, if there is to be one.
    ///
    /// The widely linear detector has two dimensions for each antenna. Interference needs some too,
    /// so a size beyond the antennas is tried only while the one below works in full.
    pub fn plan(&mut self, tags: usize, detector: Kind) -> Option<(usize, usize)> {
        let dimensions = self.rx_antennas * if detector == Kind::Mmse { 2 } else { 1 };
        self.largest = self.limit.min(tags).min(dimensions);
        let is_due = |&size: &usize| {
            let is_proven = self.sizes[size - 1].queries == MAX_QUERIES;
            self.sizes[size].tokens >= 0.0 && (size <= self.rx_antennas.max(2) || is_proven)
        };
        let size = (2..=self.largest).take_while(is_due).last()?;
        let queries = &mut self.sizes[size].queries;
        *queries = (*queries * QUERY_GROWTH).clamp(1, MAX_QUERIES);
        self.failures = 0;
        Some((size, *queries))
    }

    /// This many replies were read, in a group or not.
    pub fn earn(&mut self, replies: usize) {
        let in_use = &mut self.sizes[2..=self.largest.max(2)];
        let share = LOSS_SHARE * replies as f64 / in_use.len() as f64;
        in_use.iter_mut().for_each(|size| size.tokens = (size.tokens + share).min(MAX_TOKENS));
    }

    /// A Query to `size` tags had `read` of them read. Returns whether its group may go on.
    pub fn record(&mut self, size: usize, read: usize) -> bool {
        self.earn(read);
        let lost = size.saturating_sub(read);
        self.failures = if lost == 0 { 0 } else { self.failures + 1 };
        let Size { tokens, queries } = &mut self.sizes[size];
        *tokens -= lost as f64;
        let may_go_on = lost == 0 || *tokens >= 0.0 && *queries > 1 && self.failures < MAX_FAILURES;
        if !may_go_on {
            *queries = 0;
        }
        may_go_on
    }
}
