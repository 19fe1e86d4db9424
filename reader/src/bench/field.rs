//! The reader in a closed loop with the `realistic` simulator, whose own time is left out.
//!
//! Samples made beforehand would not do: where they repeat, the oscillators and the tags' channels
//! would jump.

use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use scatterbeam_core::Result;
use scatterbeam_core::params::Setup;
use scatterbeam_dsp::Samples;
use scatterbeam_hal::sim::{Air, Clock, Scene, SimRadio};
use scatterbeam_hal::{Radio, RadioInfo, Time};

use super::halves::{Halves, SEED};
use super::signal::{self, KEPT_BLOCKS, SKIPPED_BLOCKS};
use super::timings::Timings;
use super::{Case, front_end};
use crate::backend;
use crate::config::Config;

/// One second of signal, in which tags at a Doppler shift of 3 Hz pass through several fades.
const TIMED_BLOCKS: usize = 1250;
/// Tags here need power, and lose one or two frames in a hundred to deep fades.
const MIN_GOOD_SHARE: f64 = 0.95;
/// Two antennas cannot keep both tags fed, and lose a quarter. Losing a tag for good costs half.
const MIN_GOOD_SHARE_2X2: f64 = 0.65;

/// Repeats one seeded run until the reader has had `least` of CPU time.
pub fn measure(antennas: usize, tags: usize, least: Duration) -> Result<Case> {
    let config = signal::config(antennas, tags, "sim.profile=realistic")?;
    let scene = backend::scene(&config, SEED)?;
    let radio = SimRadio::new(&scene, Clock::Stepped, 0.0).0.info().clone();
    let mut timings = Timings::default();
    loop {
        let last_blocks = run(&config, &scene, &radio, &mut timings)?;
        if timings.cpu >= least {
            let front_end_msps = front_end::msps(&config, &last_blocks, least)?;
            let min_good_share = if antennas > 2 { MIN_GOOD_SHARE } else { MIN_GOOD_SHARE_2X2 };
            return timings.into_case(&config, front_end_msps, min_good_share);
        }
    }
}

/// Adds one run to `timings`, and returns the last blocks that were received.
fn run(
    config: &Config,
    scene: &Scene,
    radio: &RadioInfo,
    timings: &mut Timings,
) -> Result<Samples> {
    let mut halves = Halves::new(&Setup::new(config.params(), radio)?)?;
    let buffer_len = config.link.block_samples();
    let mut air = Air::new(scene).0;
    let mut sent = Samples::new(radio.tx_antennas, buffer_len);
    let mut received = Samples::new(radio.rx_antennas, buffer_len);
    let mut last_blocks = Samples::new(radio.rx_antennas, KEPT_BLOCKS * buffer_len);
    last_blocks.set_len(0);

    let blocks = SKIPPED_BLOCKS + TIMED_BLOCKS;
    for block in 0..blocks {
        let time = (block * buffer_len) as Time;
        let Halves { transmitter, control, delivery, .. } = &mut halves;
        let transmitting = timed(|| {
            transmitter.fill(time, control, &mut sent, &mut |record| delivery.record(record))
        });
        air.propagate(time, sent.all(), &mut received);
        let receiving = timed(|| delivery.samples(time, received.all()));
        let good_frames = halves.take_good_frames();
        if block >= SKIPPED_BLOCKS {
            timings.cpu += transmitting.cpu + receiving.cpu;
            timings.add_block(transmitting.wall, transmitting.wall + receiving.wall, good_frames);
        }
        if block >= blocks - KEPT_BLOCKS {
            last_blocks.extend(received.all());
        }
    }
    Ok(last_blocks)
}

struct Spent {
    cpu: Duration,
    wall: Duration,
}

fn timed(work: impl FnOnce()) -> Spent {
    let cpu_began = ThreadTime::now();
    let began = Instant::now();
    work();
    let wall = began.elapsed();
    Spent { cpu: cpu_began.elapsed(), wall }
}
