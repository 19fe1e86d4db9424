//! The limits of the Gen2 standard that a reader can be caught breaking.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// A limit that was broken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Violation {
    /// A delimiter that is not 12.5 µs ± 5 %.
    Delimiter,
    /// A Tari outside 6.25 to 25 µs.
    Tari,
    /// A gap outside 0.265 to 0.525 Tari, or under 2 µs.
    PulseWidth,
    /// An RTcal outside 2.5 to 3 Tari.
    Rtcal,
    /// A TRcal outside 1.1 to 3 RTcal.
    Trcal,
    /// A TRcal that asks for a link frequency outside the range of its divide ratio.
    Blf,
    /// A bit that is neither the 0 nor the 1 that the frame-sync announced.
    SymbolLength,
    /// A gap less than 80 % deep.
    Depth,
    /// An edge that takes over 0.33 Tari from 10 to 90 %.
    EdgeTime,
    /// An overshoot of more than 5 % of the modulation.
    Ripple,
    /// A command less than 3 cycles after a reply.
    T2Short,
    /// An ACK or a Req_RN more than 20 cycles after the reply that it answers.
    T2Long,
    /// A command less than 2 RTcal after the last.
    T4,
    /// A command less than 1.5 ms after the carrier came on.
    PowerUp,
    /// A carrier that was off for less than 1 ms.
    PowerDown,
}

impl Violation {
    pub(super) const ALL: [Self; 15] = [
        Self::Delimiter,
        Self::Tari,
        Self::PulseWidth,
        Self::Rtcal,
        Self::Trcal,
        Self::Blf,
        Self::SymbolLength,
        Self::Depth,
        Self::EdgeTime,
        Self::Ripple,
        Self::T2Short,
        Self::T2Long,
        Self::T4,
        Self::PowerUp,
        Self::PowerDown,
    ];

    /// Its name in a summary.
    pub fn name(self) -> &'static str {
        match self {
            Self::Delimiter => "delimiter",
            Self::Tari => "tari",
            Self::PulseWidth => "pulse_width",
            Self::Rtcal => "rtcal",
            Self::Trcal => "trcal",
            Self::Blf => "blf",
            Self::SymbolLength => "symbol_length",
            Self::Depth => "depth",
            Self::EdgeTime => "edge_time",
            Self::Ripple => "ripple",
            Self::T2Short => "t2_short",
            Self::T2Long => "t2_long",
            Self::T4 => "t4",
            Self::PowerUp => "power_up",
            Self::PowerDown => "power_down",
        }
    }
}

/// The count of each kind. Its clones share the counts.
#[derive(Clone, Default)]
pub(super) struct ViolationLog(Arc<[AtomicU64; Violation::ALL.len()]>);

impl ViolationLog {
    pub fn add(&self, violation: Violation) {
        self.0[violation as usize].fetch_add(1, Ordering::Relaxed);
    }

    /// The kinds that have occurred, and how often.
    pub fn counts(&self) -> Vec<(Violation, u64)> {
        let count = |kind: Violation| (kind, self.0[kind as usize].load(Ordering::Relaxed));
        Violation::ALL.into_iter().map(count).filter(|&(_, count)| count > 0).collect()
    }
}
