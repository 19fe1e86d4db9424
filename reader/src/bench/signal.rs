//! What a radio would deliver: stretches of the closed loop, each from another fade.

use scatterbeam_dsp::Samples;
use scatterbeam_hal::sim::{Air, Clock, SimRadio};
use scatterbeam_hal::{Radio, RadioInfo, Time};

use crate::backend;
use crate::config::Config;
use crate::error::Result;
use scatterbeam_core::link::Link;
use scatterbeam_core::messages::{Burst, TxControl, TxRecord};
use scatterbeam_core::planner::Scenario;
use scatterbeam_core::settings::Settings;

pub const SEED: u64 = 1;
const FADES: usize = 6;
/// Few enough to stay in the cache, as the buffer that a driver has just filled does.
pub const KEPT_BLOCKS: usize = 16;
/// The blocks of each fade in which the beam finds its tags.
const SKIPPED_BLOCKS: usize = 64;
const DISTANCES_M: [f64; 6] = crate::config::PAPER_DISTANCES_M;

pub struct Signal {
    /// The default set-up, at 61.44 MS/s.
    pub config: Config,
    pub radio: RadioInfo,
    pub orders: TxControl,
    pub fades: Vec<Fade>,
}

pub struct Fade {
    pub bursts: Vec<Burst>,
    /// All of its blocks, end to end.
    pub samples: Samples,
}

impl Signal {
    pub fn new(antennas: usize, tags: usize) -> Result<Self> {
        let tags: Vec<_> = DISTANCES_M[..tags]
            .iter()
            .map(|distance_m| format!("{{distance_m={distance_m}}}"))
            .collect();
        let changes = [
            format!(
                "radio={{tx_antennas={antennas},rx_antennas={antennas},sample_rate_hz=61.44e6}}"
            ),
            format!("tags=[{}]", tags.join(",")),
        ];
        let config = Config::load(None, &changes)?;
        let mut scene = backend::scene(&config, SEED)?;
        scene.coherence_blocks = Some((SKIPPED_BLOCKS + KEPT_BLOCKS) as u64);
        let radio = SimRadio::new(&scene, Clock::Stepped, 0.0).0.info().clone();
        let setup = config.setup()?;
        let settings = Settings::new(&setup);
        let pilots = Scenario::new(&setup, 0.0, Vec::new()).even_pilots();
        let orders = TxControl {
            planned_weights: settings.weights.clone(),
            settings,
            pilots,
            leakage_limit_w: None,
        };

        let (mut link, mut air) = (Link::new(&setup, SEED)?, Air::new(&scene).0);
        let (mut sent, mut received) =
            (Samples::new(antennas, link.buffer_len), Samples::new(antennas, link.buffer_len));
        let mut time = 0;
        let fade = |_| {
            let mut fade = Fade {
                bursts: Vec::new(),
                samples: Samples::new(antennas, KEPT_BLOCKS * link.buffer_len),
            };
            fade.samples.set_len(0);
            for is_kept in (0..SKIPPED_BLOCKS + KEPT_BLOCKS).map(|block| block >= SKIPPED_BLOCKS) {
                link.transmitter.fill(time, &orders, &mut sent, &mut |note| {
                    link.receiver.expect(&note);
                    if let (TxRecord::Block(burst), true) = (note, is_kept) {
                        fade.bursts.push(burst);
                    }
                });
                air.propagate(time, sent.all(), &mut received);
                link.receiver.process(time, received.all(), &mut |_| ());
                if is_kept {
                    fade.samples.extend(received.all());
                }
                time += link.buffer_len as Time;
            }
            fade
        };
        let fades = (0..FADES).map(fade).collect();
        Ok(Self { config, radio, orders, fades })
    }
}
