//! Measures a carrier that turns, sits on a DC offset, or goes off.

use crate::nco::fill_tone;
use crate::{Complex, Sample, Samples, SamplesView, kernel, narrow, widen};

/// The carrier has gone, or another has come, when its power changes by this factor.
const LOST: f64 = 6.0;
/// The turn in radians over a window from which a DC offset can be told from the carrier.
const DISTINCT_TURN: f64 = 2.0;
/// Rounds of fitting the frequency and the DC offset, each of which needs the other.
const FITS: usize = 3;

fn power_about(decimated: SamplesView, index: usize, dc: &[Complex]) -> f64 {
    decimated.rows().zip(dc).map(|(row, dc)| (widen(row[index]) - dc).norm_sqr()).sum()
}

/// How much the distance of `decimated` from `dc` varies, as a share of its mean square.
pub fn unsteadiness(decimated: SamplesView, dc: &[Complex]) -> f64 {
    let powers = (0..decimated.len()).map(|index| power_about(decimated, index, dc));
    let (count, sum, squares) = powers
        .filter(|power| power.is_finite())
        .fold((0.0, 0.0, 0.0), |(n, sum, squares), p| (n + 1.0, sum + p.sqrt(), squares + p));
    if sum > 0.0 { squares * count / (sum * sum) - 1.0 } else { f64::INFINITY }
}

/// The decimated samples for which the carrier keeps the strength that it has in the first `lead`
/// of them, judged `stride` at a time.
pub fn steady_len(decimated: SamplesView, dc: &[Complex], lead: usize, stride: usize) -> usize {
    let mean_power = |from: usize, len: usize| {
        let powers =
            (from..decimated.len().min(from + len)).map(|at| power_about(decimated, at, dc));
        let (count, sum) =
            powers.filter(|p| p.is_finite()).fold((0.0, 0.0), |(n, sum), p| (n + 1.0, sum + p));
        sum / count
    };
    let level = mean_power(0, lead);
    let is_lost = |power: f64| power <= level / LOST || power > level * LOST;
    let mut starts = (0..decimated.len()).step_by(stride);
    starts.find(|&from| is_lost(mean_power(from, stride))).unwrap_or(decimated.len())
}

/// Finds the carrier's frequency in radians a decimated sample, and fills `tone` with it. If it
/// turns far enough to tell, what is left of the DC offset is taken out of `decimated`. Decimated
/// samples that are exactly zero are missing, and stay so.
pub fn fit(decimated: &mut Samples, tone: &mut [Sample]) -> f64 {
    let len = decimated.len() as f64;
    for _ in 1..FITS {
        let step = frequency(decimated.all());
        fill_tone(0.0, step, tone);
        if step.abs() * len < DISTINCT_TURN {
            return step;
        }
        let mean_tone = widen(kernel::sum(tone)) / len;
        for row in decimated.rows_mut() {
            let along_tone = widen(kernel::correlate(row, tone)) * mean_tone;
            let dc = (widen(kernel::sum(row)) - along_tone) / (len * (1.0 - mean_tone.norm_sqr()));
            row.iter_mut().filter(|sample| **sample != Sample::ZERO).for_each(|c| *c -= narrow(dc));
        }
    }
    let step = frequency(decimated.all());
    fill_tone(0.0, step, tone);
    step
}

/// Each longer lag measures more finely what the one before it made unambiguous.
fn frequency(decimated: SamplesView) -> f64 {
    let (len, mut step, mut lag) = (decimated.len(), 0.0, 1);
    loop {
        let turn: Complex = decimated
            .rows()
            .map(|row| widen(kernel::correlate(&row[lag..], &row[..len - lag])))
            .sum();
        if turn != Complex::ZERO {
            step += (turn * Complex::cis(-step * lag as f64)).arg() / lag as f64;
        }
        if lag >= len / 2 {
            return step;
        }
        lag = (6 * lag).min(len / 2);
    }
}
