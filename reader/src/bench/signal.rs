//! What a radio would deliver: stretches of the closed loop, each from another fade.

use scatterbeam_core::Result;
use scatterbeam_core::messages::{Burst, TxRecord};
use scatterbeam_core::params::Setup;
use scatterbeam_dsp::Samples;
use scatterbeam_hal::sim::{Air, Clock, SimRadio};
use scatterbeam_hal::{Radio, Time};

use super::halves::{Halves, SEED};
use crate::backend;
use crate::config::Config;

const FADES: usize = 6;
/// Few enough to stay in the cache, as the buffer that a driver has just filled does.
pub const KEPT_BLOCKS: usize = 16;
/// The blocks of each fade in which the beam finds its tags.
pub const SKIPPED_BLOCKS: usize = 64;
const DISTANCES_M: [f64; 6] = crate::config::PAPER_DISTANCES_M;

pub struct Signal {
    /// The default set-up, at 61.44 MS/s.
    pub config: Config,
    pub setup: Setup,
    pub fades: Vec<Fade>,
}

pub struct Fade {
    pub bursts: Vec<Burst>,
    /// All of its blocks, end to end.
    pub samples: Samples,
}

/// The default set-up with this many antennas each way and tags, and one more `change`.
pub fn config(antennas: usize, tags: usize, change: &str) -> Result<Config> {
    let tags: Vec<_> = DISTANCES_M[..tags]
        .iter()
        .map(|distance_m| format!("{{distance_m={distance_m}}}"))
        .collect();
    let changes = [
        format!("radio={{tx_antennas={antennas},rx_antennas={antennas}}}"),
        format!("tags=[{}]", tags.join(",")),
        change.into(),
    ];
    Config::load(None, &changes)
}

impl Signal {
    pub fn new(antennas: usize, tags: usize) -> Result<Self> {
        let config = config(antennas, tags, "radio.sample_rate_hz=61.44e6")?;
        let mut scene = backend::scene(&config, SEED)?;
        scene.coherence_blocks = Some((SKIPPED_BLOCKS + KEPT_BLOCKS) as u64);
        let radio = SimRadio::new(&scene, Clock::Stepped, 0.0).0.info().clone();
        let setup = Setup::new(config.params(), &radio)?;
        let buffer_len = config.link.block_samples();

        let Halves { mut transmitter, control, mut delivery, .. } = Halves::new(&setup)?;
        let mut air = Air::new(&scene).0;
        let (mut sent, mut received) =
            (Samples::new(antennas, buffer_len), Samples::new(antennas, buffer_len));
        let mut time = 0;
        let fade = |_| {
            let mut fade = Fade {
                bursts: Vec::new(),
                samples: Samples::new(antennas, KEPT_BLOCKS * buffer_len),
            };
            fade.samples.set_len(0);
            for is_kept in (0..SKIPPED_BLOCKS + KEPT_BLOCKS).map(|block| block >= SKIPPED_BLOCKS) {
                transmitter.fill(time, &control, &mut sent, &mut |record| {
                    if let (TxRecord::Block(burst), true) = (&record, is_kept) {
                        fade.bursts.push(burst.clone());
                    }
                    delivery.record(record);
                });
                air.propagate(time, sent.all(), &mut received);
                delivery.samples(time, received.all());
                if is_kept {
                    fade.samples.extend(received.all());
                }
                time += buffer_len as Time;
            }
            fade
        };
        let fades = (0..FADES).map(fade).collect();
        Ok(Self { config, setup, fades })
    }
}
