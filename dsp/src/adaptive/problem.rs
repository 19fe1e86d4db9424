//! The cost of a beam, and its gradient.
//!
//! The cost depends only on the beam's direction: the beam is first scaled to meet its tightest
//! limit, so a search needs no constraints. It is the logarithm of the smoothed worst
//! `priority / SINR`, plus a steep penalty for each tag under its need.

use std::f64::consts::TAU;

use arrayvec::ArrayVec;

use super::limits::{Limits, limit_leakage, log_power_gradient};
use super::{Need, Target, add_scaled, soft_max};
use crate::antennas::{PerAntenna, inner};
use crate::theory::sinr::{PerTag, Separation};
use crate::{Complex, MAX_TAGS, detect};

/// The weight of a squared shortfall, in nepers, against a neper of SINR.
const PENALTY: f64 = 50.0;
/// The penalty gives a little under load, so it starts this far above the need.
const OVERSHOOT: f64 = 1.04;
/// The noise is taken to be at least this share of the strongest reply, or it would be lost in
/// rounding when there are more tags than antennas.
const MIN_NOISE: f64 = 1e-11;
const MIN_FOCUS_W: f64 = 1e-40;

/// One for each tag. Unlike a `Vec`, it keeps its room when it is cloned.
pub type Directions = Box<ArrayVec<PerAntenna, MAX_TAGS>>;

/// The targets of one update whose channels are known.
#[derive(Clone, Debug)]
pub struct Tags {
    /// The conjugates of the forward directions: the beam that would suit each tag alone.
    pub forward: Directions,
    needs: ArrayVec<Need, MAX_TAGS>,
    priorities: PerTag,
    /// The power of each backward vector.
    gains: PerTag,
    separation: Separation,
    noise_w: f64,
    rx_antennas: usize,
    max_tags: usize,
}

impl Tags {
    pub fn new(rx_antennas: usize, max_tags: usize) -> Self {
        Self {
            forward: Directions::default(),
            needs: ArrayVec::new(),
            priorities: PerTag::new(),
            gains: PerTag::new(),
            separation: Separation::new(max_tags),
            noise_w: 0.0,
            rx_antennas,
            max_tags,
        }
    }

    pub fn load<'a>(
        &mut self,
        targets: impl IntoIterator<Item = Target<'a>>,
        detector: detect::Kind,
        noise_w: f64,
        total_w: f64,
    ) {
        let gain = |target: &Target| target.channel.backward.norm_squared();
        let known = targets.into_iter().take(self.max_tags).filter(|tag| gain(tag).is_normal());
        let known: ArrayVec<Target, MAX_TAGS> = known.collect();
        self.forward.clear();
        self.forward.extend(
            known.iter().map(|tag| tag.channel.forward.iter().map(Complex::conj).collect()),
        );
        self.needs = known.iter().map(|tag| tag.need).collect();
        self.priorities = known.iter().map(|tag| tag.priority).collect();
        self.gains = known.iter().map(gain).collect();
        let strongest_w = total_w * self.gains.iter().copied().fold(0.0, f64::max);
        self.noise_w = noise_w.max(MIN_NOISE * strongest_w);
        let backward: ArrayVec<_, MAX_TAGS> =
            known.iter().map(|tag| tag.channel.backward.as_slice()).collect();
        self.separation.load(detector, &backward);
    }
}

/// Whether each tag's need counts.
pub type Feeding = [bool; MAX_TAGS];

/// A direction, and what it achieves.
#[derive(Clone, Debug, Default)]
pub struct Point {
    pub direction: PerAntenna,
    pub cost: f64,
    pub gradient: PerAntenna,
    /// Whether each tag has its least need.
    pub fed: Feeding,
    /// Of the tags being fed, the one furthest under its safe need.
    pub hungriest: Option<usize>,
}

/// One update's problem, and the work that may still be spent on it.
pub struct Problem<'a> {
    tags: &'a mut Tags,
    limits: Limits<'a>,
    work_left: usize,
    work_per_point: usize,
}

impl<'a> Problem<'a> {
    pub fn new(tags: &'a mut Tags, limits: Limits<'a>, work: usize) -> Self {
        let (count, tx) = (tags.forward.len(), tags.forward.first().map_or(0, PerAntenna::len));
        let leaks = if limits.leakage.is_some() { tags.rx_antennas } else { 0 };
        // The last three terms stand for the search's own arithmetic, logarithms and copies.
        let work_per_point =
            tags.separation.work() + 2 * (count + leaks) * tx + 30 * tx + 30 * count + 250;
        let work_left = work.saturating_sub(count * count * tags.rx_antennas);
        Self { tags, limits, work_left, work_per_point }
    }

    pub fn has_work_left(&self) -> bool {
        self.work_left > 0
    }

    /// The tags that the whole power could feed if each had it alone.
    pub fn within_reach(&self) -> Feeding {
        let reached = |need: &Need| need.least_w <= self.limits.budget.total_w;
        std::array::from_fn(|tag| self.tags.needs.get(tag).is_some_and(reached))
    }

    /// A weighted sum of the tags' own beams. Start 0 adds each in phase with those before it.
    /// Later starts spread their phases evenly, and the even ones all but null one tag in turn: where
    /// tags interfere, the best beam often does.
    pub fn start(&mut self, number: usize) -> PerAntenna {
        const GOLDEN: f64 = 0.618_033_988_749_895;
        let Tags { forward, needs, priorities, gains, .. } = &*self.tags;
        let total_w = self.limits.budget.total_w;
        let wishes = priorities.iter().zip(gains).map(|(priority, gain)| priority / gain);
        let all_wishes: f64 = wishes.clone().sum();
        let mut sum: PerAntenna = forward[0].iter().map(|_| Complex::ZERO).collect();
        for (tag, wish) in wishes.enumerate() {
            let need_w = if needs[tag].least_w <= total_w { needs[tag].safe_w } else { 0.0 };
            let share = (wish / all_wishes).max(need_w / total_w).min(1.0);
            let turns = (number % 4096) as f64 * (GOLDEN * tag as f64).sqrt();
            let phase = if number == 0 { inner(&forward[tag], &sum).arg() } else { TAU * turns };
            add_scaled(&mut sum, Complex::from_polar(share.sqrt(), phase), &forward[tag]);
        }
        if number > 0 && number.is_multiple_of(2) {
            let dimmed = &forward[number / 2 % forward.len()];
            let part = inner(dimmed, &sum);
            add_scaled(&mut sum, -0.9 * part, dimmed);
        }
        self.limits.budget.fit(&mut sum);
        if let Some(leakage) = self.limits.leakage {
            limit_leakage(&mut sum, self.limits.budget, leakage);
            self.work_left = self.work_left.saturating_sub(12 * leakage.0.len());
        }
        sum
    }

    pub fn evaluate(&mut self, direction: PerAntenna, feeding: &Feeding) -> Point {
        self.work_left = self.work_left.saturating_sub(self.work_per_point);
        let Tags { forward, needs, priorities, separation, noise_w, .. } = &mut *self.tags;
        let mut load = self.limits.load(&direction);
        let smoothed = load.smooth();
        let amplitudes: ArrayVec<Complex, MAX_TAGS> =
            forward.iter().map(|forward| inner(forward, &direction)).collect();
        let focus_w: PerTag =
            amplitudes.iter().map(|a| (a.norm_sqr() / smoothed).max(MIN_FOCUS_W)).collect();

        let powers: PerTag = focus_w.iter().map(|focus_w| focus_w / *noise_w).collect();
        let sinrs = separation.sinrs(&powers);
        let mut shares: PerTag = priorities.iter().zip(sinrs).map(|(p, sinr)| p / sinr).collect();
        let mut cost = soft_max(&mut shares).ln();
        // The slope of the cost against the logarithm of each focus.
        let mut slopes: PerTag = focus_w.iter().map(|_| 0.0).collect();
        for (tag, share) in shares.iter().enumerate() {
            slopes.iter_mut().zip(separation.slopes(tag)).for_each(|(sum, s)| *sum -= share * s);
        }

        let (mut fed, mut hungriest, mut worst) = (Feeding::default(), None, 0.0);
        for (tag, need) in needs.iter().enumerate() {
            fed[tag] = focus_w[tag] * smoothed >= need.least_w * load.peak;
            let lack = OVERSHOOT * need.safe_w / focus_w[tag];
            if feeding[tag] && lack > 1.0 {
                let shortfall = lack.ln();
                cost += PENALTY * shortfall * shortfall;
                slopes[tag] -= 2.0 * PENALTY * shortfall;
                if shortfall > worst {
                    (hungriest, worst) = (Some(tag), shortfall);
                }
            }
        }

        let mut gradient: PerAntenna = direction.iter().map(|_| Complex::ZERO).collect();
        for ((forward, amplitude), slope) in forward.iter().zip(amplitudes).zip(&slopes) {
            add_scaled(&mut gradient, log_power_gradient(amplitude, *slope), forward);
        }
        self.limits.add_gradient(&direction, load, -slopes.iter().sum::<f64>(), &mut gradient);
        Point { direction, cost, gradient, fed, hungriest }
    }
}
