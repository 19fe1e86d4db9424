//! One local search, which can stop when the work runs out and carry on later.

use super::add_scaled;
use super::curvature::{Curvature, dot};
use super::problem::{Feeding, Point, Problem};
use crate::Complex;
use crate::antennas::PerAntenna;
use crate::beam::power_w;

/// A step that gains less than this, in nepers, is no progress. Two in a row end a descent.
const PROGRESS: f64 = 1e-4;
/// The steps in which to feed every tag, before one is given up.
const MAX_FEEDING_STEPS: usize = 24;
/// The longest step, for a direction of unit length.
const LONGEST_STEP: f64 = 0.5;
const BACKTRACKS: usize = 8;
/// The share of the promised gain that a step must deliver.
const SUFFICIENT: f64 = 1e-4;
/// What a challenger must gain, in nepers. Each change of beam disturbs the receiver a little.
const WORTH_A_CHANGE: f64 = 5e-3;

#[derive(Clone, Debug)]
pub struct Search {
    point: Point,
    feeding: Feeding,
    curvature: Curvature,
    /// Steps taken since every tag being fed last had enough, or one was given up.
    hungry_steps: usize,
}

impl Search {
    pub fn new(tx_antennas: usize) -> Self {
        let direction = std::iter::repeat_n(Complex::ONE, tx_antennas).collect();
        Self {
            point: Point { direction, ..Point::default() },
            feeding: Feeding::default(),
            curvature: Curvature::default(),
            hungry_steps: 0,
        }
    }

    pub fn direction(&self) -> &[Complex] {
        &self.point.direction
    }

    /// Begins anew with every tag, from the numbered start or else from where it stands.
    pub fn restart(&mut self, problem: &mut Problem, start: Option<usize>) {
        let start = start.map(|number| problem.start(number));
        if let Some(direction) = start.filter(|direction| power_w(direction).is_normal()) {
            self.point.direction = direction;
        }
        self.feeding = [true; _];
        self.curvature.forget();
        self.hungry_steps = 0;
        self.resume(problem);
    }

    /// Takes up a problem that differs little from the last.
    pub fn resume(&mut self, problem: &mut Problem) {
        let within_reach = problem.within_reach();
        // A tag that was given up, and has enough all the same, is taken back.
        self.feeding = std::array::from_fn(|tag| {
            within_reach[tag] && (self.feeding[tag] || self.point.fed[tag])
        });
        let length = power_w(self.direction()).sqrt();
        let direction = self.direction().iter().map(|x| x / length).collect();
        self.point = problem.evaluate(direction, &self.feeding);
    }

    /// Descends until there is no more to gain, and says so, or until the work runs out.
    pub fn descend(&mut self, problem: &mut Problem) -> bool {
        let mut idle_steps = 0;
        while problem.has_work_left() {
            idle_steps = if self.step(problem) < PROGRESS { idle_steps + 1 } else { 0 };
            let settled = idle_steps >= 2 && problem.has_work_left();
            let starving = self.feeding.iter().zip(self.point.fed).any(|(&due, fed)| due && !fed);
            self.hungry_steps = if starving { self.hungry_steps + 1 } else { 0 };
            match self.point.hungriest {
                Some(tag) if starving && (settled || self.hungry_steps > MAX_FEEDING_STEPS) => {
                    self.feeding[tag] = false;
                    self.curvature.forget();
                    self.point = problem.evaluate(self.point.direction.clone(), &self.feeding);
                    (idle_steps, self.hungry_steps) = (0, 0);
                }
                _ if settled => return true,
                _ => {}
            }
        }
        false
    }

    /// Whether this feeds more tags than `other`, or as many at a clearly lower cost.
    pub fn beats(&self, other: &Self) -> bool {
        let fed = |search: &Self| search.point.fed.iter().filter(|&&fed| fed).count();
        (fed(self), -self.point.cost - WORTH_A_CHANGE) > (fed(other), -other.point.cost)
    }

    /// Takes one step with a backtracking line search, and returns its gain.
    fn step(&mut self, problem: &mut Problem) -> f64 {
        let step = self.curvature.step(&self.point.gradient);
        let slope = dot(&step, &self.point.gradient);
        let mut length = (LONGEST_STEP / power_w(&step).sqrt()).min(1.0);
        for _ in 0..BACKTRACKS {
            if !(slope < -f64::EPSILON && problem.has_work_left()) {
                break;
            }
            let mut direction = self.point.direction.clone();
            add_scaled(&mut direction, length, &step);
            let next = problem.evaluate(direction, &self.feeding);
            let gain = self.point.cost - next.cost;
            if gain >= -SUFFICIENT * slope * length {
                self.curvature.learn(
                    difference(&next.direction, &self.point.direction),
                    difference(&next.gradient, &self.point.gradient),
                );
                self.point = next;
                return gain;
            }
            let parabola_minimum = 0.5 * slope * length / (slope * length + gain);
            length *= if parabola_minimum > 0.1 { parabola_minimum.min(0.5) } else { 0.1 };
        }
        if problem.has_work_left() {
            self.curvature.forget();
        }
        0.0
    }
}

fn difference(a: &[Complex], b: &[Complex]) -> PerAntenna {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}
