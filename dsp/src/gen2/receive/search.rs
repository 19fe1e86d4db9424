//! Finds the start and the clock at which the anchor fits best.

use std::ops::RangeInclusive;

use arrayvec::ArrayVec;

use super::integral::Integral;
use super::pattern::Pattern;
use crate::Sample;

/// Starts tried in each chip.
const PHASES: usize = 4;
/// Neighbouring clocks that are tried part by this many chips over the anchor.
const CLOCK_STEP_CHIPS: f64 = 0.5;
/// The most by which they part, as a share.
const LARGEST_CLOCK_STEP: f64 = 0.03;
/// How far a tag's clock may drift within a reply, as a share.
pub const DRIFT: f64 = 0.025;
/// The steps in chips by which the two ends of the best fit are then moved.
const POLISH_STEPS: [f64; 3] = [0.12, 0.06, 0.03];
/// Starts scored in one sweep, and the chips that a sweep can cover.
const BATCH: usize = 64 * PHASES;
const SWEEP_CHIPS: usize = BATCH / PHASES + 161;

/// Where an anchor begins and how long its chips are, in decimated samples.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fit {
    pub start: f64,
    pub chip: f64,
    score: f64,
}

/// Scratch space for the search.
#[derive(Clone, Debug)]
pub struct Search {
    integrals: Vec<Sample>,
    mixed: Vec<Sample>,
}

impl Search {
    pub fn new() -> Self {
        let row = vec![Sample::ZERO; PHASES * SWEEP_CHIPS];
        Self { integrals: row.clone(), mixed: row }
    }

    /// The best fit for a reply that begins within `starts` with chips of a length within `chips`,
    /// and the number of fits tried.
    pub fn best(
        &mut self,
        rows: &[Integral],
        pattern: &Pattern,
        starts: RangeInclusive<f64>,
        chips: RangeInclusive<f64>,
    ) -> Option<(Fit, usize)> {
        let len = pattern.anchor().len() as f64;
        let weights = turning_points(pattern.anchor());
        let clock_step = 1.0 + (CLOCK_STEP_CHIPS / len).min(LARGEST_CLOCK_STEP);
        let (mut best, mut trials, mut chip) = (Fit::default(), 0, *chips.start());
        while chip < chips.end() * clock_step {
            let skipped = pattern.skipped_chips as f64 * chip;
            let first = starts.start() + skipped * (1.0 - DRIFT);
            let last = (starts.end() + skipped * (1.0 + DRIFT)).min(rows[0].end() - len * chip);
            let step = chip / PHASES as f64;
            let count = ((last - first) / step + 1.0) as usize;
            for done in (0..count).step_by(BATCH) {
                let from = first + done as f64 * step;
                let fit = self.sweep(rows, &weights, from, chip, BATCH.min(count - done));
                best = if fit.score > best.score { fit } else { best };
            }
            trials += count;
            chip *= clock_step;
        }
        (best.score > 0.0).then(|| (refine(rows, pattern.anchor(), best), trials))
    }

    /// Scores `count` starts on one clock. Once the signal is mixed with that clock's square wave
    /// and summed, a correlation takes only a term for each change of the anchor's sign.
    fn sweep(
        &mut self,
        rows: &[Integral],
        weights: &[(usize, f32)],
        from: f64,
        chip: f64,
        count: usize,
    ) -> Fit {
        let step = chip / PHASES as f64;
        let len = count + PHASES * weights[weights.len() - 1].0;
        let mut scores = [0f32; BATCH];
        for row in rows {
            for (index, value) in self.integrals[..len].iter_mut().enumerate() {
                *value = row.until(from + index as f64 * step);
            }
            for index in PHASES..len {
                let area = self.integrals[index] - self.integrals[index - PHASES];
                let signed = if (index / PHASES).is_multiple_of(2) { area } else { -area };
                self.mixed[index] = self.mixed[index - PHASES] + signed;
            }
            let mut sums = [Sample::ZERO; BATCH];
            for &(edge, weight) in weights {
                let terms = &self.mixed[PHASES * edge..][..count];
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term * weight);
            }
            scores.iter_mut().zip(&sums[..count]).for_each(|(score, s)| *score += s.norm_sqr());
        }
        let top = (0..count).fold(0, |top, at| if scores[at] > scores[top] { at } else { top });
        Fit { start: from + top as f64 * step, chip, score: f64::from(scores[top]) / chip }
    }
}

/// The edges at which `anchor` times a square wave changes, and by how much.
fn turning_points(anchor: &[Sample]) -> ArrayVec<(usize, f32), 12> {
    let mixed = |index: usize| {
        anchor
            .get(index)
            .map_or(0.0, |chip| if index.is_multiple_of(2) { chip.re } else { -chip.re })
    };
    let change = |edge: usize| (edge, mixed(edge) - edge.checked_sub(1).map_or(0.0, mixed));
    (0..=anchor.len()).map(change).filter(|&(_, weight)| weight != 0.0).collect()
}

/// Climbs from a fit on the grid to the peak. A tone fits nearly as well a chip or two away, so
/// those peaks are tried too.
fn refine(rows: &[Integral], anchor: &[Sample], coarse: Fit) -> Fit {
    let len = anchor.len() as f64;
    let moved = |fit: Fit, (early, late): (f64, f64)| {
        let (start, chip) = (fit.start + early * fit.chip, fit.chip * (1.0 + (late - early) / len));
        let score = rows.iter().map(|row| correlate(row, anchor, start, chip)).sum::<f64>() / chip;
        Fit { start, chip, score }
    };
    let best_of = |fit: Fit, moves: [(f64, f64); 4]| {
        let others = moves.into_iter().map(|by| moved(fit, by));
        others.fold(fit, |best, other| if other.score > best.score { other } else { best })
    };
    let polish = |fit: Fit, by: f64| {
        let shifted = best_of(fit, [(by, by), (-by, -by), (by, -by), (-by, by)]);
        best_of(shifted, [(by, 0.0), (-by, 0.0), (0.0, by), (0.0, -by)])
    };
    let near = polish(coarse, POLISH_STEPS[0]);
    let aligned = best_of(near, [(1.0, 1.0), (-1.0, -1.0), (2.0, 2.0), (-2.0, -2.0)]);
    POLISH_STEPS[1..].iter().copied().fold(aligned, polish)
}

/// The squared correlation of one antenna's signal with the anchor.
fn correlate(row: &Integral, anchor: &[Sample], start: f64, chip: f64) -> f64 {
    let (mut sum, mut before) = (Sample::ZERO, row.until(start));
    for (index, level) in anchor.iter().enumerate() {
        let after = row.until(start + (index + 1) as f64 * chip);
        sum += (after - before) * level.re;
        before = after;
    }
    sum.norm_sqr().into()
}
