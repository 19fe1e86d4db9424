//! The bare front end: matched filter and decimate, subtract the leakage, combine for each tag.
//!
//! It times three of the reader's kernels on fixed random weights, to compare with other tools.

use std::hint::black_box;
use std::time::Duration;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_core::{Error, Result};
use scatterbeam_dsp::{Complex, Sample, Samples, kernel, narrow, random, widen};

use super::halves::SEED;
use crate::config::Config;

/// Passes over the samples between two looks at the clock.
const ROUNDS: usize = 32;

pub fn msps(config: &Config, input: &Samples, least: Duration) -> Result<f64> {
    let link = &config.link;
    let (antennas, run) = (input.row_count(), link.samples_per_symbol);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(SEED);
    let mut draw = |_, _| narrow(random::gaussian(&mut rng, 1e-4));
    let (weights, leakage) = (
        Samples::from_fn(config.tags.len(), antennas, &mut draw),
        Samples::from_fn(1, antennas, draw),
    );
    let mut symbols = Samples::new(antennas, link.block_symbols);
    let mut output = Samples::new(weights.row_count(), input.len() / run);

    let speed = speed_msps(least, || {
        for block in (0..ROUNDS).flat_map(|_| 0..input.len() / link.block_samples()) {
            let samples = black_box(input)
                .window(block * link.block_samples()..(block + 1) * link.block_samples());
            for ((row, symbols), leak) in samples.rows().zip(symbols.rows_mut()).zip(leakage.row(0))
            {
                kernel::integrate(row, run, symbols);
                kernel::add_constant(-leak, symbols);
            }
            for (weights, stream) in weights.rows().zip(output.rows_mut()) {
                kernel::combine(
                    weights,
                    symbols.all(),
                    &mut stream[block * link.block_symbols..][..link.block_symbols],
                );
            }
            black_box(&output);
        }
        ROUNDS * input.len()
    });

    let is_right = |weights: &[Sample], symbol: usize, found: Sample| {
        let term = |(antenna, row): (usize, &[Sample])| {
            let sum: Complex = row[symbol * run..][..run].iter().copied().map(widen).sum();
            widen(weights[antenna]) * (sum / run as f64 - widen(leakage.row(0)[antenna]))
        };
        (input.rows().enumerate().map(term).sum::<Complex>() - widen(found)).norm() < 1e-8
    };
    let mut streams = weights.rows().zip(output.rows());
    if streams.all(|(weights, stream)| {
        stream.iter().enumerate().all(|(symbol, &found)| is_right(weights, symbol, found))
    }) {
        Ok(speed)
    } else {
        Err(Error::failed(format_args!(
            "the {} kernels gave a wrong result on this processor",
            kernel::simd_name()
        )))
    }
}

/// Repeats `work`, which returns the samples that it got through, and returns its speed.
fn speed_msps(least: Duration, mut work: impl FnMut() -> usize) -> f64 {
    let (began, mut samples) = (cpu_time::ThreadTime::now(), 0);
    loop {
        samples += work();
        let spent = began.elapsed();
        if spent >= least {
            return samples as f64 / spent.as_secs_f64() / 1e6;
        }
    }
}
