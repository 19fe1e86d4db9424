//! Many trials on all cores, with a result that does not depend on how many there are.

use indicatif::ProgressBar;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::trial::{Experiment, Outcome, Trials};

/// The draws that share a generator and a thread.
const BATCH: usize = 250;

/// How much to draw, and from where.
#[derive(Clone, Copy, Debug)]
pub struct Sampling {
    pub draws: usize,
    pub seed: u64,
}

/// The results of an experiment.
pub struct Statistics {
    /// Each tag's mean, in bit/symbol.
    pub rates: Vec<f64>,
    /// Each tag's mean.
    pub harvest_w: Vec<f64>,
    /// For each block, rising: its least rate.
    pub min_rates: Vec<f64>,
    /// For each block, rising: the least ratio of a tag's incident power to its need.
    pub min_supplies: Vec<f64>,
}

impl Statistics {
    /// The least of the tags' mean rates.
    pub fn weakest_rate(&self) -> f64 {
        least(self.rates.iter().copied())
    }

    /// The share of blocks in which any tag is under its need.
    pub fn starved_share(&self) -> f64 {
        let starved = self.min_supplies.partition_point(|&supply| supply < 1.0);
        starved as f64 / self.min_supplies.len() as f64
    }
}

impl Sampling {
    /// Runs the experiment, and moves `progress` on by one for each draw.
    pub fn run(self, experiment: &Experiment, progress: &ProgressBar) -> Statistics {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let batch = |first: usize| {
            rng.jump();
            (BATCH.min(self.draws - first), rng.clone())
        };
        let batches: Vec<_> = (0..self.draws).step_by(BATCH).map(batch).collect();
        let run_batch = |(draws, mut rng)| {
            let mut trials = Trials::new(experiment);
            let outcomes: Vec<_> = (0..draws).map(|_| trials.run(&mut rng)).collect();
            progress.inc(draws as u64);
            outcomes
        };
        let outcomes: Vec<_> = batches.into_par_iter().flat_map_iter(run_batch).collect();

        let tags = &experiment.scenario.tags;
        let mean = |of: &dyn Fn(&Outcome) -> f64| {
            outcomes.iter().map(of).sum::<f64>() / outcomes.len() as f64
        };
        let rising = |of: &dyn Fn(&Outcome) -> f64| {
            let mut values: Vec<_> = outcomes.iter().map(of).collect();
            values.sort_by(f64::total_cmp);
            values
        };
        let harvest_w = |tag: usize| mean(&|block| tags[tag].harvest_w(block.incident_w[tag]));
        Statistics {
            rates: (0..tags.len()).map(|tag| mean(&|block| block.rates[tag])).collect(),
            harvest_w: (0..tags.len()).map(harvest_w).collect(),
            min_rates: rising(&|block| least(block.rates.iter().copied())),
            min_supplies: rising(&|block| {
                least(block.incident_w.iter().zip(tags).map(|(w, tag)| w / tag.least_incident_w))
            }),
        }
    }
}

pub fn least(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::INFINITY, f64::min)
}
