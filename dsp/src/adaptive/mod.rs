//! The adaptive beam: the whole complex beam, chosen to raise the weakest SINR after detection
//! while every tag stays fed.
//!
//! The problem is not convex. The beam in use is refined by a local search at every update, and
//! searches from fresh starts challenge it: several when a channel jumps, and one now and then.

mod curvature;
mod limits;
mod problem;
mod search;
mod target;

pub use limits::limit_leakage;
pub use target::{Need, Target};

use self::limits::Limits;
use self::problem::{Directions, Problem, Tags};
use self::search::Search;
use crate::antennas::{PerAntenna, inner};
use crate::beam::Budget;
use crate::{Complex, MAX_ANTENNAS, MAX_TAGS, Matrix, detect};

/// The arithmetic that one update may spend, in complex multiply-adds.
const WORK: usize = 160_000;
const STARTS_AFTER_JUMP: usize = 6;
/// While the channels hold still, one fresh start is tried in this many updates.
const UPDATES_PER_START: usize = 16;
/// A forward direction has jumped when less than this share of its power is where it was.
const SAME_DIRECTION: f64 = 0.8;

/// Chooses beam after beam, each starting from the last.
///
/// An update does a bounded amount of arithmetic and reads no clock, so the same inputs always give
/// the same beams. A search that does not fit one update carries on in the next.
#[derive(Clone, Debug)]
pub struct AdaptiveBeam {
    tags: Tags,
    /// The forward directions at the last jump.
    anchors: Directions,
    current: Box<Search>,
    challenger: Box<Search>,
    challenging: bool,
    starts_due: usize,
    starts_made: usize,
    updates: usize,
}

impl AdaptiveBeam {
    /// A beam that has seen no tag: equal in power and phase on every antenna.
    ///
    /// # Panics
    /// If there are more than [`MAX_ANTENNAS`] antennas in an array or [`MAX_TAGS`] tags.
    pub fn new(rx_antennas: usize, tx_antennas: usize, max_tags: usize) -> Self {
        assert!(rx_antennas.max(tx_antennas) <= MAX_ANTENNAS && max_tags <= MAX_TAGS);
        Self {
            tags: Tags::new(rx_antennas, max_tags),
            anchors: Directions::default(),
            current: Box::new(Search::new(tx_antennas)),
            challenger: Box::new(Search::new(tx_antennas)),
            challenging: false,
            starts_due: 0,
            starts_made: 0,
            updates: 0,
        }
    }

    /// Writes the next beam to `beam`, whose old contents do not matter.
    ///
    /// Targets whose channel is all zeros are passed over, as are any beyond `max_tags`; with none
    /// left, the beam keeps its direction. If not all can be fed, the dearest are given up one by
    /// one, and only their SINR still counts.
    ///
    /// `budget` and `leakage_limit` always hold. The latter is the R × M direct channel, and the
    /// most power in watts that it may bring to any one receive antenna.
    pub fn update<'a>(
        &mut self,
        targets: impl IntoIterator<Item = Target<'a>>,
        detector: detect::Kind,
        noise_w: f64,
        budget: Budget,
        leakage_limit: Option<(&Matrix, f64)>,
        beam: &mut [Complex],
    ) {
        let limits = Limits { budget, leakage: leakage_limit };
        self.tags.load(targets, detector, noise_w, budget.total_w);
        let jumped = self.note_jump();
        if !self.tags.forward.is_empty() {
            self.improve(limits, jumped);
        }
        beam.copy_from_slice(self.current.direction());
        limits.fill(beam);
    }

    fn note_jump(&mut self) -> bool {
        let forward = &self.tags.forward;
        let moved =
            |(old, new): (&PerAntenna, &PerAntenna)| inner(old, new).norm_sqr() < SAME_DIRECTION;
        let jumped = self.anchors.len() != forward.len()
            || self.anchors.iter().zip(forward.iter()).any(moved);
        if jumped {
            self.anchors.clone_from(forward);
            (self.starts_due, self.starts_made, self.challenging) = (STARTS_AFTER_JUMP, 0, false);
        }
        self.updates = self.updates.wrapping_add(1);
        if self.updates.is_multiple_of(UPDATES_PER_START) && !self.challenging {
            self.starts_due = self.starts_due.max(1);
        }
        jumped
    }

    fn improve(&mut self, limits: Limits, jumped: bool) {
        let Self { current, challenger, .. } = self;
        let problem = &mut Problem::new(&mut self.tags, limits, WORK);
        if jumped {
            // A first guess at the new channels mostly beats the old beam, and gets the work first.
            current.restart(problem, None);
            challenger.restart(problem, Some(0));
            (self.starts_made, self.challenging) = (1, true);
            if challenger.beats(current) {
                std::mem::swap(current, challenger);
            }
        } else {
            current.resume(problem);
            if self.challenging {
                challenger.resume(problem);
            }
        }
        current.descend(problem);
        while problem.has_work_left() && (self.challenging || self.starts_due > 0) {
            if !self.challenging {
                challenger.restart(problem, Some(self.starts_made));
                self.starts_made = self.starts_made.wrapping_add(1);
                self.starts_due -= 1;
            }
            self.challenging = !challenger.descend(problem);
            if challenger.beats(current) {
                std::mem::swap(current, challenger);
            }
        }
    }
}

/// `sum += factor · term`.
fn add_scaled(sum: &mut [Complex], factor: impl Into<Complex>, term: &[Complex]) {
    let factor = factor.into();
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += factor * term);
}

/// The sharpness of every smoothed maximum, which is the norm of this order. Sharper is closer to
/// the true maximum but slower to search; this gives away about 0.04 dB between two terms.
const SHARPNESS: i32 = 32;

/// Returns the smoothed maximum of `values`, and turns each into its share in it: the slope of the
/// result's logarithm against the value's.
fn soft_max(values: &mut [f64]) -> f64 {
    let largest = values.iter().copied().fold(0.0, f64::max);
    // The floor keeps the powers clear of subnormal numbers, which are slow.
    values.iter_mut().for_each(|value| *value = (*value / largest).max(1e-2).powi(SHARPNESS));
    let sum: f64 = values.iter().sum();
    values.iter_mut().for_each(|value| *value /= sum);
    largest * sum.powf(f64::from(SHARPNESS).recip())
}
