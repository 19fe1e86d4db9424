//! All that the host does for the block link, in one thread, on `ideal` samples made beforehand.

use std::hint::black_box;
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use scatterbeam_dsp::Samples;
use scatterbeam_hal::Time;

use super::signal::{KEPT_BLOCKS, SEED, Signal};
use super::timings::{Timings, take_good_frames};
use super::{Case, front_end};
use crate::error::Result;
use crate::link::block::Burst;
use crate::link::{Link, Note};
use crate::pipeline::{self, Delivery};

/// On `ideal` a frame is lost only where one fade gives way to the next.
const MIN_GOOD_SHARE: f64 = 0.97;

/// The transmitter steers by what this receiver learns, and its samples go nowhere. The receiver is
/// told what was really sent when the signal was made.
pub fn measure(antennas: usize, tags: usize, least: Duration) -> Result<Case> {
    let signal = Signal::new(antennas, tags)?;
    let front_end_msps = front_end::msps(&signal.config, &signal.fades[0].samples, least)?;
    let Link { mut transmitter, receiver, stride, .. } =
        Link::new(&signal.config, &signal.radio, SEED)?;
    let (sink, events) = pipeline::events();
    let mut delivery = Delivery::new(receiver, sink);
    let mut sent = Samples::new(signal.radio.tx_antennas, stride);
    let mut time = 0;
    let mut timings = Timings::default();
    let coherence_blocks = signal.config.sim.coherence_blocks as usize;

    let cpu_began = ThreadTime::now();
    while timings.cpu < least {
        for fade in &signal.fades {
            for block in (0..KEPT_BLOCKS).cycle().take(coherence_blocks) {
                let began = Instant::now();
                transmitter
                    .fill(time, &signal.orders, &mut sent, &mut |note| drop(black_box(note)));
                black_box(&sent);
                let transmitting = began.elapsed();
                delivery.note(Note::Block(Burst { start: time, ..fade.bursts[block].clone() }));
                delivery.samples(time, fade.samples.window(block * stride..(block + 1) * stride));
                timings.add_block(transmitting, began.elapsed(), take_good_frames(&events));
                time += stride as Time;
            }
        }
        timings.cpu = cpu_began.elapsed();
    }
    timings.into_case(&signal.config, front_end_msps, MIN_GOOD_SHARE)
}
