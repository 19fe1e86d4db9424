//! Measures a carrier that turns, sits on a DC offset, or goes off.

use crate::{Complex, Sample, Samples, Window, kernel, narrow, widen};

/// The carrier has gone, or another has come, when its power changes by this factor.
const LOST: f64 = 6.0;
/// The turn in radians over a window from which a DC offset can be told from the carrier.
const DISTINCT_TURN: f64 = 2.0;
/// Rounds of fitting the frequency and the DC offset, each of which needs the other.
const FITS: usize = 3;

fn power_about(cells: Window, index: usize, dc: &[Complex]) -> f64 {
    cells.rows().zip(dc).map(|(row, dc)| (widen(row[index]) - dc).norm_sqr()).sum()
}

/// How much the distance of `cells` from `dc` varies, as a share of its mean square.
pub fn unsteadiness(cells: Window, dc: &[Complex]) -> f64 {
    let powers = (0..cells.len()).map(|index| power_about(cells, index, dc));
    let (count, sum, squares) = powers
        .filter(|power| power.is_finite())
        .fold((0.0, 0.0, 0.0), |(n, sum, squares), p| (n + 1.0, sum + p.sqrt(), squares + p));
    if sum > 0.0 { squares * count / (sum * sum) - 1.0 } else { f64::INFINITY }
}

/// The cells for which the carrier keeps the strength that it has in the first `lead` of them,
/// judged `stride` at a time.
pub fn steady_len(cells: Window, dc: &[Complex], lead: usize, stride: usize) -> usize {
    let mean_power = |from: usize, len: usize| {
        let powers = (from..cells.len().min(from + len)).map(|at| power_about(cells, at, dc));
        let (count, sum) =
            powers.filter(|p| p.is_finite()).fold((0.0, 0.0), |(n, sum), p| (n + 1.0, sum + p));
        sum / count
    };
    let level = mean_power(0, lead);
    let is_lost = |power: f64| power <= level / LOST || power > level * LOST;
    let mut starts = (0..cells.len()).step_by(stride);
    starts.find(|&from| is_lost(mean_power(from, stride))).unwrap_or(cells.len())
}

/// Finds the carrier's frequency in radians a cell, and fills `tone` with it. If it turns far
/// enough to tell, what is left of the DC offset is taken out of `cells`. Cells that are exactly
/// zero are missing, and stay so.
pub fn fit(cells: &mut Samples, tone: &mut [Sample]) -> f64 {
    let len = cells.len() as f64;
    for _ in 1..FITS {
        let step = frequency(cells.all());
        fill_tone(step, tone);
        if step.abs() * len < DISTINCT_TURN {
            return step;
        }
        let mean_tone = widen(kernel::sum(tone)) / len;
        for row in cells.rows_mut() {
            let along_tone = widen(kernel::correlate(row, tone)) * mean_tone;
            let dc = (widen(kernel::sum(row)) - along_tone) / (len * (1.0 - mean_tone.norm_sqr()));
            row.iter_mut().filter(|cell| **cell != Sample::ZERO).for_each(|c| *c -= narrow(dc));
        }
    }
    let step = frequency(cells.all());
    fill_tone(step, tone);
    step
}

/// Each longer lag measures more finely what the one before it made unambiguous.
fn frequency(cells: Window) -> f64 {
    let (len, mut step, mut lag) = (cells.len(), 0.0, 1);
    loop {
        let turn: Complex =
            cells.rows().map(|row| widen(kernel::correlate(&row[lag..], &row[..len - lag]))).sum();
        if turn != Complex::ZERO {
            step += (turn * Complex::cis(-step * lag as f64)).arg() / lag as f64;
        }
        if lag >= len / 2 {
            return step;
        }
        lag = (6 * lag).min(len / 2);
    }
}

fn fill_tone(step: f64, tone: &mut [Sample]) {
    let (turn, mut phasor) = (Complex::cis(step), Complex::ONE);
    for value in tone {
        *value = narrow(phasor);
        phasor *= turn;
    }
}
