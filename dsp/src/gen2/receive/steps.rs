//! Removes sudden steps in the clutter, as when a lamp strikes or another tag switches.
//!
//! A symbol has no mean, so clutter that changes slowly does not reach it. But a step puts up to
//! half of its size into the symbol in which it falls, and a lamp can be 20 dB over a tag. A reply
//! has no mean either, so the levels on both sides show the step without it. Nothing is nulled, and
//! so this costs no antenna.

use std::ops::Range;

use super::channel_filter::Fir;
use super::combiner;
use super::fluctuation::Fluctuation;
use crate::antennas::PerAntenna;
use crate::{Complex, Sample, Samples, kernel, widen};

/// A step is looked for between the means of this many cells, or half chips, on either side.
const SEARCH_CELLS: usize = 8;
/// The least that there must be on its later side: two chips, over which a reply is nearly level.
const LAST_CELLS: usize = 4;
/// It is fitted to this many on either side. A reply moves such a mean by at most a sixth of its
/// amplitude, and so a symbol by about a tenth.
const FIT_CELLS: usize = 24;
/// The least squared size of a step, against the covariance of the fluctuation. A tag reaches 22,
/// where it begins with a run of ones. Noise adds 2 for each antenna, and seldom three times that.
const THRESHOLD: f64 = 24.0;
const THRESHOLD_PER_ANTENNA: f64 = 6.0;
/// The share of its size that a step must keep over the fit's whole range. A slow tone does not.
const MIN_LASTING: f64 = 0.6;
/// The times that a step may take, in chips. What is slower leaves a symbol under a thirtieth.
const RISES_CHIPS: [f64; 6] = [0.0, 0.5, 1.0, 2.0, 4.0, 8.0];
/// How often the spacing of the times that are tried is halved, from half a chip to a sixty-fourth.
const REFINEMENTS: i32 = 5;
/// The steps that are remembered: more than mains lamps make in the slowest RN16.
const KEPT_STEPS: usize = 8;

/// The shape of a step: its middle and the time that it takes, in samples.
#[derive(Clone, Copy, Debug)]
struct Edge {
    middle: f64,
    rise: f64,
}

/// A step that was removed.
#[derive(Clone, Debug)]
pub struct Step {
    /// The samples over which it rose, and those after its middle to which its size was fitted.
    pub rising: Range<f64>,
    pub after: f64,
    pub size: PerAntenna,
    /// The weights through which it was timed.
    pub weights: PerAntenna,
}

#[derive(Clone, Debug)]
pub struct Steps {
    /// The latest of those in the latest window.
    pub removed: Vec<Step>,
    /// The running sum of the low-pass filter's response to a step.
    ramp: Vec<f64>,
    chip: f64,
    /// Two real dimensions of the cells, and each cell's score times the power of the fluctuation.
    whitened: Vec<Sample>,
    scores: Vec<f32>,
    /// Around one step: the samples along its direction, and the shape that is tried.
    along: Vec<Sample>,
    shape: Vec<Sample>,
}

impl Steps {
    /// For up to `capacity` samples that have passed `low_pass`, and of which `chip` make a chip.
    pub fn new(low_pass: &Fir, chip: f64, capacity: usize) -> Self {
        let (mut level, mut ramp) = (0.0, vec![0.0]);
        for (index, &tap) in low_pass.taps.iter().enumerate() {
            level += f64::from(tap);
            ramp.push(ramp[index] + level);
        }
        let room = vec![Sample::ZERO; 2 * FIT_CELLS * (chip as usize + 2)];
        Self {
            removed: Vec::with_capacity(KEPT_STEPS),
            ramp,
            chip,
            whitened: vec![Sample::ZERO; capacity / 2],
            scores: vec![0.0; capacity / 2],
            along: room.clone(),
            shape: room,
        }
    }

    /// Subtracts the steps from `samples`, of which `fluctuation` is the measure.
    pub fn remove(&mut self, fluctuation: &Fluctuation, samples: &mut Samples) {
        let (cells, covariance) = (&fluctuation.cells, fluctuation.covariance());
        let count = cells.len();
        self.removed.clear();
        if count < 3 * SEARCH_CELLS {
            return;
        }
        self.score(fluctuation);
        let mut peak: Option<(usize, f64)> = None;
        let last = count - LAST_CELLS;
        let threshold =
            (THRESHOLD + THRESHOLD_PER_ANTENNA * cells.row_count() as f64) * covariance.power_w();
        for at in SEARCH_CELLS..=last {
            let score = f64::from(self.scores[at]);
            if score > peak.map_or(threshold, |(_, best)| best) {
                peak = Some((at, score));
            }
            if let Some((top, _)) = peak.take_if(|(top, _)| at >= last.min(*top + SEARCH_CELLS)) {
                let sample = |cell: usize| (cell * fluctuation.cell_len).min(samples.len());
                let range = sample(top.saturating_sub(FIT_CELLS))..sample(top + FIT_CELLS);
                let size: PerAntenna =
                    cells.rows().map(|row| widen(jump(row, slope(row), top))).collect();
                self.subtract(&covariance.weights(&size), sample(top), range, samples);
            }
        }
    }

    /// Scores the jump at every other cell, and at the last that may hold a step. The rest get 0.
    /// Whitening the cells first spares a solution of the covariance for each.
    fn score(&mut self, fluctuation: &Fluctuation) {
        let cells = fluctuation.cells.all();
        let (whitened, last) = (&mut self.whitened[..cells.len()], cells.len() - LAST_CELLS);
        self.scores[..=last].fill(0.0);
        for index in 0..cells.row_count() {
            fluctuation.whiten(index, cells, whitened);
            let slope = slope(whitened);
            for at in (SEARCH_CELLS..last).step_by(2).chain([last]) {
                self.scores[at] += jump(whitened, slope, at).norm_sqr();
            }
        }
    }

    /// Fits the step near the sample `near`, which `weights` see at a size of 1, within `range`.
    fn subtract(
        &mut self,
        weights: &[Complex],
        near: usize,
        range: Range<usize>,
        samples: &mut Samples,
    ) {
        let len = range.len();
        combiner::combine(weights, weights, samples.window(range.clone()), &mut self.along[..len]);
        let edge = self.locate((near - range.start) as f64, len);
        let (_, lasting) = self.fit(edge, len);
        if lasting < MIN_LASTING {
            return;
        }
        let shape = &self.shape[..len];
        let (first, energy) = (shape[0], kernel::energy(shape));
        let Edge { middle, rise } = edge;
        let start = range.start as f64 + middle - rise / 2.0;
        let mut step = Step {
            rising: start..start + rise,
            after: len as f64 - middle,
            size: PerAntenna::new(),
            weights: weights.iter().copied().collect(),
        };
        for row in samples.rows_mut() {
            let size = kernel::correlate(&row[range.clone()], shape) / energy;
            kernel::add_scaled(-size, shape, &mut row[range.clone()]);
            kernel::add_constant(size * first, &mut row[range.clone()]);
            kernel::add_constant(size * (first - shape[len - 1]), &mut row[range.end..]);
            step.size.push(widen(size));
        }
        if self.removed.len() == KEPT_STEPS {
            self.removed.remove(0);
        }
        self.removed.push(step);
    }

    /// The edge within two chips of `near` that explains the most of the first `len` samples.
    fn locate(&mut self, near: f64, len: usize) -> Edge {
        let chip = self.chip;
        let mut best = (Edge { middle: near, rise: chip }, 0.0);
        let mut try_out = |best: &mut (Edge, f64), edge: Edge| {
            let (explained, _) = self.fit(edge, len);
            if explained > best.1 {
                *best = (edge, explained);
            }
        };
        for halves in -4..=4 {
            try_out(&mut best, Edge { middle: near + f64::from(halves) * chip / 2.0, rise: chip });
        }
        for refinement in 1..=REFINEMENTS {
            let (Edge { middle, rise }, by) = (best.0, chip * 0.5f64.powi(refinement + 1));
            try_out(&mut best, Edge { middle: middle - by, rise });
            try_out(&mut best, Edge { middle: middle + by, rise });
            if refinement == 2 {
                let middle = best.0.middle;
                for rise_chips in RISES_CHIPS {
                    try_out(&mut best, Edge { middle, rise: rise_chips * chip });
                }
            }
        }
        best.0
    }

    /// Sets `shape` to `edge` less its mean. Returns the energy that it explains, and its size.
    fn fit(&mut self, edge: Edge, len: usize) -> (f64, f64) {
        let ramp = |time: f64| {
            let end = self.ramp.len() - 1;
            let index = (time.max(0.0) as usize).min(end);
            let slope = if index < end { self.ramp[index + 1] - self.ramp[index] } else { 1.0 };
            self.ramp[index] + slope * (time.max(0.0) - index as f64)
        };
        let (rise, shift) = (edge.rise.max(1.0), (self.ramp.len() / 2) as f64 - edge.middle);
        let shape = &mut self.shape[..len];
        for (index, value) in shape.iter_mut().enumerate() {
            let time = index as f64 + shift;
            *value = (((ramp(time + rise / 2.0) - ramp(time - rise / 2.0)) / rise) as f32).into();
        }
        kernel::add_constant(-kernel::sum(shape) / len as f32, shape);
        let along = f64::from(kernel::correlate(&self.along[..len], shape).re);
        let size = along / f64::from(kernel::energy(shape)).max(1.0);
        (along.max(0.0) * size, size)
    }
}

#[inline]
fn mean(cells: &[Sample]) -> Sample {
    cells.iter().sum::<Sample>() * (cells.len() as f32).recip()
}

/// The drift of `cells` from one to the next, between their two ends.
fn slope(cells: &[Sample]) -> Sample {
    let apart = cells.len() - SEARCH_CELLS;
    (mean(&cells[apart..]) - mean(&cells[..SEARCH_CELLS])) / apart as f32
}

/// How far the level of `cells` moves at the cell `at`. A steady drift of this `slope` is no step.
#[inline]
fn jump(cells: &[Sample], slope: Sample, at: usize) -> Sample {
    let end = cells.len().min(at + SEARCH_CELLS);
    let apart = (end - at + SEARCH_CELLS) as f32 / 2.0;
    mean(&cells[at..end]) - mean(&cells[at - SEARCH_CELLS..at]) - slope * apart
}
