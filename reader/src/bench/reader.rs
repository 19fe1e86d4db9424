//! All that the host does for the block link, in one thread, on `ideal` samples made beforehand.

use std::hint::black_box;
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use scatterbeam_core::Result;
use scatterbeam_core::messages::{Burst, TxRecord};
use scatterbeam_dsp::Samples;
use scatterbeam_hal::Time;

use super::halves::Halves;
use super::signal::{KEPT_BLOCKS, Signal};
use super::timings::Timings;
use super::{Case, front_end};

/// On `ideal` a frame is lost only where one fade gives way to the next.
const MIN_GOOD_SHARE: f64 = 0.97;

/// The transmitter steers by what this receiver learns, and its samples go nowhere. The receiver is
/// told what was really sent when the signal was made.
pub fn measure(antennas: usize, tags: usize, least: Duration) -> Result<Case> {
    let signal = Signal::new(antennas, tags)?;
    let front_end_msps = front_end::msps(&signal.config, &signal.fades[0].samples, least)?;
    let mut halves = Halves::new(&signal.setup)?;
    let buffer_len = signal.config.link.block_samples();
    let mut sent = Samples::new(antennas, buffer_len);
    let mut time = 0;
    let mut timings = Timings::default();
    let coherence_blocks = signal.config.sim.coherence_blocks as usize;

    let cpu_began = ThreadTime::now();
    while timings.cpu < least {
        for fade in &signal.fades {
            for block in (0..KEPT_BLOCKS).cycle().take(coherence_blocks) {
                let began = Instant::now();
                let Halves { transmitter, control, delivery, .. } = &mut halves;
                transmitter.fill(time, control, &mut sent, &mut |record| drop(black_box(record)));
                black_box(&sent);
                let transmitting = began.elapsed();
                delivery
                    .record(TxRecord::Block(Burst { start: time, ..fade.bursts[block].clone() }));
                delivery.samples(
                    time,
                    fade.samples.window(block * buffer_len..(block + 1) * buffer_len),
                );
                timings.add_block(transmitting, began.elapsed(), halves.take_good_frames());
                time += buffer_len as Time;
            }
        }
        timings.cpu = cpu_began.elapsed();
    }
    timings.into_case(&signal.config, front_end_msps, MIN_GOOD_SHARE)
}
