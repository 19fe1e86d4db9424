//! The last second of a run, as the difference between two sets of running totals.

use std::collections::VecDeque;

/// In seconds of signal.
pub const RECENT_S: f64 = 1.0;
/// The least time between marks, and so how much longer than a second the stretch may be.
const MARK_PERIOD_S: f64 = 0.05;

/// Running totals of type `T`, as they stood at moments of the last second.
pub struct Marks<T>(VecDeque<(f64, T)>);

impl<T: Default> Default for Marks<T> {
    fn default() -> Self {
        Self([(0.0, T::default())].into())
    }
}

impl<T> Marks<T> {
    /// Moves on to `signal_s`, and keeps the `totals` there if a mark is due.
    pub fn advance(&mut self, signal_s: f64, totals: impl FnOnce() -> T) {
        while self.0.get(1).is_some_and(|(next_s, _)| signal_s - next_s >= RECENT_S) {
            self.0.pop_front();
        }
        if self.0.back().is_some_and(|(last_s, _)| signal_s - last_s >= MARK_PERIOD_S) {
            self.0.push_back((signal_s, totals()));
        }
    }

    /// When the last second began, and the totals then.
    pub fn start(&self) -> (f64, &T) {
        (self.0[0].0, &self.0[0].1)
    }
}
