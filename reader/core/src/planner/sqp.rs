//! Max-min problems, by sequential quadratic programming.

use std::cell::RefCell;

use slsqp::{Func, StopTols};

/// Bounds the time of a search that does not converge. Its best point so far is still used.
const MAX_EVALUATIONS: usize = 120;
/// The step of the forward differences: a few times the square root of the rounding error, 1.5e-8,
/// near which truncation and rounding errors balance.
const DIFFERENCE_STEP: f64 = 1e-7;
/// Within this of a point, its tangent is as good as its values. The solver's last steps are.
const NEARBY: f64 = 1e-4;
/// The solver nears a curved limit from outside, so it is told to keep this far inside.
const CLEARANCE: f64 = 1e-7;

/// A problem's values at one point.
pub struct Values {
    /// The least of these is to be raised. They should change by about 1 over the bounds.
    pub goals: Vec<f64>,
    /// None of these may be negative.
    pub limits: Vec<f64>,
}

/// A point within the limits, and its least goal.
pub type Found = Option<(f64, Vec<f64>)>;

/// Searches from `start` for the point within `bounds` whose least goal is greatest.
///
/// `values(point, nearby)` is told when a point is only a tiny step from the last that was not.
pub fn max_min(
    values: impl FnMut(&[f64], bool) -> Values,
    start: &[f64],
    bounds: &[(f64, f64)],
) -> Found {
    let mut table = Table {
        values,
        anchor: None,
        point: Vec::new(),
        rows: Vec::new(),
        min_goal: 0.0,
        best: None,
    };
    table.visit(start);
    if start.is_empty() || !table.rows.iter().flatten().all(|entry| entry.is_finite()) {
        return table.best;
    }
    // The epigraph form: one more variable is maximised, and held under every goal.
    let last = start.len();
    let start = [start, &[table.min_goal]].concat();
    let bounds = [bounds, &[(f64::NEG_INFINITY, f64::INFINITY)]].concat();
    let rows = table.rows.len();
    let table = RefCell::new(table);
    let objective = |x: &[f64], gradient: Option<&mut [f64]>, _: &mut ()| {
        if let Some(gradient) = gradient {
            gradient.fill(0.0);
            gradient[last] = -1.0;
        }
        -x[last]
    };
    let constraint = |row: usize| {
        let table = &table;
        move |x: &[f64], gradient: Option<&mut [f64]>, _: &mut ()| {
            let mut table = table.borrow_mut();
            table.visit(&x[..last]);
            let (value, slopes) = (table.rows[row][0], &table.rows[row][1..]);
            if let Some(gradient) = gradient {
                gradient.iter_mut().zip(slopes).for_each(|(entry, slope)| *entry = -slope);
            }
            -value - slopes[last] * x[last]
        }
    };
    let constraints: Vec<_> = (0..rows).map(constraint).collect();
    let constraints: Vec<_> = constraints.iter().map(|each| each as &dyn Func<()>).collect();
    let stop = StopTols { ftol_abs: 1e-8, ..StopTols::default() };
    // The solver's answer allows its own variable no rounding error, and so can be an early point.
    // However it ends, the best point that it visited is in the table.
    let _ =
        slsqp::minimize(objective, &start, &bounds, &constraints, (), MAX_EVALUATIONS, Some(stop));
    table.into_inner().best
}

/// The values and slopes at the latest point, which the solver asks for one row at a time.
struct Table<F> {
    values: F,
    /// The last point that was not nearby.
    anchor: Option<Vec<f64>>,
    point: Vec<f64>,
    /// For each goal and limit: its value, its slopes, and its slope in the added variable.
    rows: Vec<Vec<f64>>,
    min_goal: f64,
    best: Found,
}

impl<F: FnMut(&[f64], bool) -> Values> Table<F> {
    fn visit(&mut self, point: &[f64]) {
        let is_known = !self.rows.is_empty() && self.point == point;
        if is_known || !point.iter().all(|x| x.is_finite()) {
            return;
        }
        self.point = point.to_vec();
        self.anchor.take_if(|anchor| anchor.iter().zip(point).any(|(a, b)| (a - b).abs() > NEARBY));
        let Values { goals, limits } = (self.values)(point, self.anchor.is_some());
        self.anchor.get_or_insert_with(|| point.to_vec());
        self.min_goal = goals.iter().copied().fold(f64::INFINITY, f64::min);
        let is_better = self.best.as_ref().is_none_or(|(best, _)| self.min_goal > *best);
        if is_better && limits.iter().all(|&limit| limit >= 0.0) {
            self.best = Some((self.min_goal, point.to_vec()));
        }
        self.rows = goals.iter().chain(&limits).map(|&value| vec![value]).collect();
        for index in 0..point.len() {
            let mut stepped = point.to_vec();
            stepped[index] += DIFFERENCE_STEP;
            let near = (self.values)(&stepped, true);
            for (row, value) in self.rows.iter_mut().zip(near.goals.iter().chain(&near.limits)) {
                row.push((value - row[0]) / DIFFERENCE_STEP);
            }
        }
        let (goal_rows, limit_rows) = self.rows.split_at_mut(goals.len());
        goal_rows.iter_mut().for_each(|row| row.push(-1.0));
        for row in limit_rows {
            row[0] -= CLEARANCE;
            row.push(0.0);
        }
    }
}
