//! How much signal a run has had.

use scatterbeam_hal::Time;

/// Counts the signal that has passed. A gap counts only once a later read bears it out, so that
/// one wild time stamp cannot end a run.
#[derive(Default)]
pub struct SignalClock {
    reached: Time,
    pub elapsed: u64,
    unconfirmed: u64,
    limit: Option<u64>,
}

impl SignalClock {
    /// Counts from `origin` on, up to `limit` samples.
    pub fn new(origin: Time, limit: Option<u64>) -> Self {
        Self { reached: origin, limit, ..Self::default() }
    }

    /// Counts `len` samples from `time` on, and returns how many of them come before the limit.
    pub fn advance(&mut self, time: Time, len: usize) -> usize {
        let limit = self.limit.unwrap_or(u64::MAX);
        let gap = time.saturating_sub(self.reached);
        let fresh = (time + len as Time).saturating_sub(self.reached) - gap;
        let total = self.elapsed + std::mem::replace(&mut self.unconfirmed, gap) + fresh;
        self.reached += gap + fresh;
        self.elapsed = total.min(limit);
        len.saturating_sub((total - self.elapsed) as usize)
    }

    pub fn step_back(&mut self, time: Time) {
        self.reached = time;
        self.unconfirmed = 0;
    }

    pub fn is_over(&self) -> bool {
        Some(self.elapsed) == self.limit
    }
}
