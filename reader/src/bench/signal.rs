//! What a radio would deliver: stretches of the closed loop, each from another fade.

use scatterbeam_dsp::Samples;
use scatterbeam_hal::sim::{Air, Clock, SimRadio};
use scatterbeam_hal::{Radio, RadioInfo, Time};

use crate::backend;
use crate::config::Config;
use crate::error::Result;
use crate::link::block::Burst;
use crate::link::{Link, Note, Orders, Settings};
use crate::planner::Scenario;

pub const SEED: u64 = 1;
const FADES: usize = 6;
/// Few enough to stay in the cache, as the buffer that a driver has just filled does.
pub const KEPT_BLOCKS: usize = 16;
/// The blocks of each fade in which the beam finds its tags.
pub const SKIPPED_BLOCKS: usize = 64;
const DISTANCES_M: [f64; 6] = crate::config::PAPER_DISTANCES_M;

pub struct Signal {
    /// The default set-up, at 61.44 MS/s.
    pub config: Config,
    pub radio: RadioInfo,
    pub orders: Orders,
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

pub fn orders(config: &Config, leakage_limit_w: Option<f64>) -> Orders {
    let settings = Settings::new(config);
    let pilots = Scenario::new(config, Vec::new()).even_pilots();
    Orders { planned_weights: settings.weights.clone(), settings, pilots, leakage_limit_w }
}

impl Signal {
    pub fn new(antennas: usize, tags: usize) -> Result<Self> {
        let config = config(antennas, tags, "radio.sample_rate_hz=61.44e6")?;
        let mut scene = backend::scene(&config, SEED)?;
        scene.coherence_blocks = Some((SKIPPED_BLOCKS + KEPT_BLOCKS) as u64);
        let radio = SimRadio::new(&scene, Clock::Stepped, 0.0).0.info().clone();
        let orders = orders(&config, None);

        let (mut link, mut air) = (Link::new(&config, &radio, SEED)?, Air::new(&scene).0);
        let (mut sent, mut received) =
            (Samples::new(antennas, link.stride), Samples::new(antennas, link.stride));
        let mut time = 0;
        let fade = |_| {
            let mut fade = Fade {
                bursts: Vec::new(),
                samples: Samples::new(antennas, KEPT_BLOCKS * link.stride),
            };
            fade.samples.set_len(0);
            for is_kept in (0..SKIPPED_BLOCKS + KEPT_BLOCKS).map(|block| block >= SKIPPED_BLOCKS) {
                link.transmitter.fill(time, &orders, &mut sent, &mut |note| {
                    link.receiver.expect(&note);
                    if let (Note::Block(burst), true) = (note, is_kept) {
                        fade.bursts.push(burst);
                    }
                });
                air.propagate(time, sent.all(), &mut received);
                link.receiver.process(time, received.all(), &mut |_| ());
                if is_kept {
                    fade.samples.extend(received.all());
                }
                time += link.stride as Time;
            }
            fade
        };
        let fades = (0..FADES).map(fade).collect();
        Ok(Self { config, radio, orders, fades })
    }
}
