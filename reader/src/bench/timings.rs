//! Turns the times of the reader's blocks into a [`Case`].

use std::time::Duration;

use scatterbeam_core::{Error, Result};

use super::{BlockTimes, Case};
use crate::config::Config;

#[derive(Default)]
pub struct Timings {
    /// What all the blocks took. The other times are by the wall clock.
    pub cpu: Duration,
    transmitting: Duration,
    blocks: Vec<Duration>,
    good_frames: usize,
}

impl Timings {
    pub fn add_block(&mut self, transmitting: Duration, whole: Duration, good_frames: usize) {
        self.transmitting += transmitting;
        self.blocks.push(whole);
        self.good_frames += good_frames;
    }

    /// Fails unless `min_good_share` of the frames decoded.
    pub fn into_case(
        mut self,
        config: &Config,
        front_end_msps: f64,
        min_good_share: f64,
    ) -> Result<Case> {
        let tags = config.tags.len();
        let good_frame_share = self.good_frames as f64 / (tags * self.blocks.len()) as f64;
        if good_frame_share < min_good_share {
            return Err(Error::failed(format_args!(
                "only {:.1} % of the frames decoded, so the speed means nothing",
                100.0 * good_frame_share
            )));
        }
        self.blocks.sort_unstable();
        let quantile_us = |share: f64| {
            self.blocks[(share * (self.blocks.len() - 1) as f64) as usize].as_secs_f64() * 1e6
        };
        let samples = self.blocks.len() * config.link.block_samples();
        Ok(Case {
            rx: config.radio.rx_antennas,
            tags,
            front_end_msps,
            reader_msps: samples as f64 / self.cpu.as_secs_f64() / 1e6,
            transmit_share: self.transmitting.div_duration_f64(self.blocks.iter().sum()),
            block_us: BlockTimes {
                median: quantile_us(0.5),
                p99_9: quantile_us(0.999),
                worst: quantile_us(1.0),
            },
            good_frame_share,
        })
    }
}
