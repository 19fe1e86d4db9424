//! One command under way, and the limits that it has broken so far. Times are in samples.

use std::ops::RangeInclusive;

use super::gaps::Gap;
use crate::sim::violation::Violation;

const DELIMITER_US: RangeInclusive<f64> = 11.875..=13.125;
const TARI_US: RangeInclusive<f64> = 6.25..=25.0;
const RTCAL_TARIS: RangeInclusive<f64> = 2.5..=3.0;
const TRCAL_RTCALS: RangeInclusive<f64> = 1.1..=3.0;
/// The TRcal of the fastest and the slowest link, at a divide ratio of 8 and of 64/3.
const TRCAL_US: [RangeInclusive<f64>; 2] = [17.2..=200.0, 33.3..=225.0];
const PULSE_TARIS: RangeInclusive<f64> = 0.265..=0.525;
const MIN_PULSE_US: f64 = 2.0;
const MIN_DEPTH: f32 = 0.8;
const MAX_EDGE_TARIS: f64 = 0.33;
const MAX_RIPPLE: f32 = 0.05;
const MIN_T4_RTCALS: f64 = 2.0;
/// The standard's tolerance on the length of a symbol.
pub const TOLERANCE: f64 = 0.01;

/// How far a time that is interpolated between samples may be off, in samples: between two edges,
/// and along one, which a straight line between samples makes look slower.
pub const TIMING_ERROR: f64 = 0.2;
const EDGE_ERROR: f64 = 0.8;
/// How long the next gap is waited for: in the frame-sync, and then in RTcal while a TRcal may come.
const SYNC_WAIT_US: f64 = 120.0;
const TRCAL_WAIT_RTCALS: f64 = 4.0;
/// The gaps of the shortest command: three of the frame-sync and four of QueryRep.
const MIN_GAPS: usize = 7;
/// The gaps of a frame-sync and one symbol, which no change of beam imitates.
const BEGUN_GAPS: usize = 4;
/// The gap that ends a Query's divide ratio: after four of the preamble and four of the code.
const DIVIDE_RATIO_GAP: usize = 9;

pub struct Command {
    delimiter: Gap,
    gaps: usize,
    rise: f64,
    tari: f64,
    rtcal: f64,
    trcal: Option<f64>,
    /// When it is over, unless another gap has begun.
    deadline: f64,
    broken: [bool; Violation::ALL.len()],
}

impl Command {
    /// `us` is the samples in a microsecond, here and below.
    pub fn new(delimiter: Gap, us: f64) -> Self {
        let mut command = Self {
            delimiter,
            gaps: 1,
            rise: delimiter.rise,
            tari: 0.0,
            rtcal: 0.0,
            trcal: None,
            deadline: delimiter.rise + SYNC_WAIT_US * us,
            broken: Default::default(),
        };
        let width = delimiter.rise - delimiter.fall;
        command.require(Violation::Delimiter, is_within(width, DELIMITER_US, us, 0.0));
        command
    }

    pub fn add(&mut self, gap: Gap, us: f64) {
        let symbol = gap.rise - std::mem::replace(&mut self.rise, gap.rise);
        self.gaps += 1;
        match self.gaps {
            2 => {
                self.tari = symbol;
                self.require(Violation::Tari, is_within(symbol, TARI_US, us, TOLERANCE));
                self.check_shape(self.delimiter);
            }
            3 => {
                self.rtcal = symbol;
                self.require(
                    Violation::Rtcal,
                    is_within(symbol, RTCAL_TARIS, self.tari, TOLERANCE),
                );
            }
            4 if symbol > self.rtcal * (1.0 - TOLERANCE) => {
                self.trcal = Some(symbol);
                self.require(
                    Violation::Trcal,
                    is_within(symbol, TRCAL_RTCALS, self.rtcal, TOLERANCE),
                );
            }
            _ => {
                let is_one = symbol > self.rtcal / 2.0;
                if let Some(trcal) = self.trcal.filter(|_| self.gaps == DIVIDE_RATIO_GAP) {
                    let limits = TRCAL_US[usize::from(is_one)].clone();
                    self.require(Violation::Blf, is_within(trcal, limits, us, TOLERANCE));
                }
                let bit = if is_one { self.rtcal - self.tari } else { self.tari };
                // Both the symbol and the frame-sync that it is held against were measured.
                let slack = TOLERANCE * bit + 2.0 * TIMING_ERROR;
                self.require(Violation::SymbolLength, (symbol - bit).abs() <= slack);
            }
        }
        self.deadline = gap.rise
            + match self.gaps {
                2 => SYNC_WAIT_US * us,
                3 => TRCAL_WAIT_RTCALS * self.rtcal,
                _ => self.rtcal - self.tari,
            };
        let width = gap.rise - gap.fall;
        let fits = is_within(width, PULSE_TARIS, self.tari, 0.0);
        self.require(Violation::PulseWidth, fits && width >= MIN_PULSE_US * us - TIMING_ERROR);
        let overshoot = (gap.peak - gap.carrier) / (gap.carrier - gap.bottom);
        self.require(Violation::Ripple, overshoot <= MAX_RIPPLE);
        self.check_shape(gap);
    }

    /// The carrier's power before the delimiter.
    pub fn carrier_w(&self) -> f32 {
        self.delimiter.carrier.powi(2)
    }

    pub fn is_over(&self, now: f64) -> bool {
        now > self.deadline
    }

    /// Whether it has gaps enough to be a command at all.
    pub fn is_whole(&self) -> bool {
        self.gaps >= MIN_GAPS
    }

    /// Whether it got past its frame-sync.
    pub fn has_begun(&self) -> bool {
        self.gaps >= BEGUN_GAPS
    }

    /// The earliest that the next command may begin.
    pub fn clear_at(&self) -> f64 {
        self.rise + MIN_T4_RTCALS * self.rtcal * (1.0 - TOLERANCE)
    }

    pub fn violations(&self) -> impl Iterator<Item = Violation> {
        Violation::ALL.into_iter().filter(|&kind| self.broken[kind as usize])
    }

    fn check_shape(&mut self, gap: Gap) {
        self.require(Violation::Depth, gap.bottom <= (1.0 - MIN_DEPTH) * gap.carrier);
        self.require(Violation::EdgeTime, gap.edge <= MAX_EDGE_TARIS * self.tari + EDGE_ERROR);
    }

    pub fn require(&mut self, kind: Violation, holds: bool) {
        self.broken[kind as usize] |= !holds;
    }
}

/// Whether `samples` lies within `limits`, which count in `unit` samples and have a `tolerance`.
fn is_within(samples: f64, limits: RangeInclusive<f64>, unit: f64, tolerance: f64) -> bool {
    let least = limits.start() * unit * (1.0 - tolerance) - TIMING_ERROR;
    let most = limits.end() * unit * (1.0 + tolerance) + TIMING_ERROR;
    (least..=most).contains(&samples)
}
