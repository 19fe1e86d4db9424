//! All that the host does for the block link, in one thread.

use std::hint::black_box;
use std::time::{Duration, Instant};

use scatterbeam_dsp::Samples;
use scatterbeam_hal::Time;

use super::signal::{KEPT_BLOCKS, SEED, Signal};
use super::{BlockTimes, Case};
use crate::error::{Error, Result};
use scatterbeam_core::link::Link;
use scatterbeam_core::messages::{Burst, Outcome, Telemetry, TxRecord};
use scatterbeam_core::pipeline::{self, Delivery};

const MIN_GOOD_SHARE: f64 = 0.97;

/// The transmitter steers by what this receiver learns, and its samples go nowhere. The receiver is
/// told what was really sent when the signal was made.
pub fn measure(signal: &Signal, least: Duration, front_end_msps: f64) -> Result<Case> {
    let Link { mut transmitter, receiver, buffer_len, .. } =
        Link::new(&signal.config.setup()?, SEED)?;
    let (sink, events) = pipeline::events();
    let mut delivery = Delivery::new(receiver, sink);
    let mut sent = Samples::new(signal.radio.tx_antennas, buffer_len);
    let (mut time, mut good_frames, mut transmitting, mut block_times) =
        (0, 0, Duration::ZERO, Vec::new());
    let coherence_blocks = signal.config.sim.coherence_blocks as usize;

    let reader_msps = super::msps(least, || {
        for fade in &signal.fades {
            for block in (0..KEPT_BLOCKS).cycle().take(coherence_blocks) {
                let began = Instant::now();
                transmitter
                    .fill(time, &signal.orders, &mut sent, &mut |note| drop(black_box(note)));
                black_box(&sent);
                transmitting += began.elapsed();
                delivery
                    .record(TxRecord::Block(Burst { start: time, ..fade.bursts[block].clone() }));
                delivery.samples(
                    time,
                    fade.samples.window(block * buffer_len..(block + 1) * buffer_len),
                );
                block_times.push(began.elapsed());
                let is_good = |event: &Telemetry| matches!(event, Telemetry::Reading(reading) if matches!(reading.outcome, Outcome::Good(_)));
                good_frames += std::iter::from_fn(|| events.next()).filter(is_good).count();
                time += buffer_len as Time;
            }
        }
        signal.fades.len() * coherence_blocks * buffer_len
    });

    let (rx, tags) = (signal.radio.rx_antennas, signal.config.tags.len());
    let good_frame_share = good_frames as f64 / (tags * block_times.len()) as f64;
    if good_frame_share < MIN_GOOD_SHARE {
        return Err(Error::failed(format_args!(
            "only {:.1} % of the frames decoded, so the speed means nothing",
            100.0 * good_frame_share
        )));
    }
    block_times.sort_unstable();
    let quantile_us = |share: f64| {
        block_times[(share * (block_times.len() - 1) as f64) as usize].as_secs_f64() * 1e6
    };
    Ok(Case {
        rx,
        tags,
        front_end_msps,
        reader_msps,
        transmit_share: transmitting.div_duration_f64(block_times.iter().sum()),
        block_us: BlockTimes {
            median: quantile_us(0.5),
            p99_9: quantile_us(0.999),
            worst: quantile_us(1.0),
        },
        good_frame_share,
    })
}
