//! The CPU time of one update of the adaptive beam.
//!
//! `warm` follows noisy estimates of channels that hold still. `jump` meets new channels at every
//! update, under a leakage limit, which is the most that an update can cost.
#![allow(missing_docs, reason = "criterion's macros make a public function")]

use std::hint::black_box;

use cpu_time::ThreadTime;
use criterion::{Criterion, criterion_group, criterion_main};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::adaptive::{AdaptiveBeam, Need, Target};
use scatterbeam_dsp::beam::Budget;
use scatterbeam_dsp::detect::Kind;
use scatterbeam_dsp::estimate::Channel;
use scatterbeam_dsp::{Complex, Matrix, random};

const BLOCKS: usize = 256;
const BUDGET: Budget = Budget { total_w: 2.0, antenna_w: 2.0 };
/// The noise, and the error of an estimate, against a channel of unit gain.
const NOISE_W: f64 = 1e-3;

/// Each block's estimates, with `change` as the power of what differs between blocks.
fn blocks(antennas: usize, tags: usize, change: f64) -> Vec<Vec<Channel>> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut hop = |gain| random::rayleigh(&mut rng, antennas, gain);
    let steady: Vec<_> = (0..tags).map(|_| [hop(1.0 - change), hop(1.0 - change)]).collect();
    let mut estimate = |[b, f]: &[_; 2]| Channel::exact(&(hop(change) + b), &(hop(change) + f));
    (0..BLOCKS).map(|_| steady.iter().map(&mut estimate).collect()).collect()
}

fn update(criterion: &mut Criterion) {
    for (antennas, tags) in [(4, 2), (8, 4), (32, 16)] {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
        let direct = Matrix::from_fn(antennas, antennas, |_, _| random::gaussian(&mut rng, 1.0));
        for (name, change, limit) in [("warm", NOISE_W, None), ("jump", 1.0, Some((&direct, 3.0)))]
        {
            let blocks = blocks(antennas, tags, change);
            let mut blocks = blocks.iter().cycle();
            let mut adaptive = AdaptiveBeam::new(antennas, antennas, tags);
            let mut beam = vec![Complex::ZERO; antennas];
            let need = Need::exact(1.0 / tags as f64);
            let id = format!("{name}/{antennas}x{antennas}, {tags} tags");
            criterion.bench_function(&id, |bencher| {
                bencher.iter_custom(|updates| {
                    let start = ThreadTime::now();
                    for channels in blocks.by_ref().take(updates as usize) {
                        let targets =
                            channels.iter().map(|channel| Target { channel, need, priority: 1.0 });
                        adaptive.update(targets, Kind::Mmse, NOISE_W, BUDGET, limit, &mut beam);
                        black_box(&beam);
                    }
                    start.elapsed()
                });
            });
        }
    }
}

criterion_group!(benches, update);
criterion_main!(benches);
