//! The difference between the transmit and receive oscillators: a frequency offset, and phase noise.

mod carrier;
pub(crate) mod detector;
pub(crate) mod frequency;
mod phase_noise;
pub(crate) mod pll;
pub(crate) mod sharing;

use std::ops::Range;

use serde::{Deserialize, Serialize};

#[allow(deprecated, reason = "it stays public")]
pub use carrier::CarrierLoop;
pub use phase_noise::PhaseNoise;

/// Which channels of a radio share an oscillator. Transmit and receive never do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Oscillators {
    /// One for all transmit channels, and one for all receive channels.
    #[default]
    Shared,
    /// One for each pair of channels: 0 and 1, 2 and 3, and so on.
    Pairs,
}

impl Oscillators {
    /// The channels of each oscillator in an array of `antennas`.
    pub fn groups(self, antennas: usize) -> impl Iterator<Item = Range<usize>> {
        groups(self.group_size(), antennas)
    }

    /// The most channels that one oscillator serves.
    pub(crate) fn group_size(self) -> usize {
        match self {
            Self::Shared => usize::MAX,
            Self::Pairs => 2,
        }
    }
}

fn groups(size: usize, antennas: usize) -> impl Iterator<Item = Range<usize>> {
    (0..antennas).step_by(size).map(move |first| first..antennas.min(first.saturating_add(size)))
}
