//! How long the wake-up sweep holds each beam. Times here count the link's shortest dwell.
//!
//! A tag starts once it has charged its capacitor, and loses that charge again under the next beam.
//! So a large capacitor needs a long dwell, while a small one is found soonest by many short ones.

use std::ops::Range;

use scatterbeam_hal::Time;

/// The sweeps after a tag has come or gone that are all short. They miss a tag that one beam in 20
/// wakes once in 27 times.
const SHORT_SWEEPS: usize = 64;
/// From then on, one sweep in this many is long. That leaves the short ones half of the time, so they
/// find a tag with a small capacitor half as fast.
const LONG_PERIOD: usize = 16;
/// The same while other tags are served, which pay for every sweep. Long ones then add a quarter to that.
const SHARED_LONG_PERIOD: usize = 64;
/// The long dwells, in turn: 19 to 77 ms on the default links. A tag that must store 10 ms of its
/// consumption starts within them on 1.5 to 1.15 times that consumption.
const LONG_DWELLS: [Time; 4] = [8, 16, 8, 32];

#[derive(Clone, Default)]
pub struct DwellSchedule {
    /// The sweeps that nothing has answered.
    sweeps: usize,
    held: Range<Time>,
}

impl DwellSchedule {
    pub fn is_held(&self, now: Time) -> bool {
        self.held.contains(&now)
    }

    /// A new sweep begins, which `is_shared` if it takes its power from served tags.
    pub fn begin(&mut self, now: Time, is_shared: bool) {
        let period = if is_shared { SHARED_LONG_PERIOD } else { LONG_PERIOD };
        self.sweeps += 1;
        let is_long = self.sweeps >= SHORT_SWEEPS && self.sweeps.is_multiple_of(period);
        let long = LONG_DWELLS[self.sweeps / period % LONG_DWELLS.len()];
        self.held = now..now + if is_long { long } else { 1 };
    }

    /// A tag has come or gone.
    pub fn restart(&mut self, now: Time) {
        self.sweeps = 0;
        self.held.end = self.held.end.min(now + 1);
    }
}
