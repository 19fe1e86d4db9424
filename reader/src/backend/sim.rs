//! Builds the simulated room from a config.

use scatterbeam_core::{Pace, Result};
use scatterbeam_dsp::gen2::words_from_hex;
use scatterbeam_hal::sim::{Clock, Scene, SimRadio, TagKind, TagSpec};

use super::Opened;
use crate::config::{Config, Profile, Protocol, Tag};
use crate::score::Score;

pub fn open(config: &Config, pace: Pace, seed: u64) -> Result<Opened> {
    let clock = if pace == Pace::LockStep { Clock::Stepped } else { Clock::Wall };
    let (radio, truth) = SimRadio::new(&scene(config, seed)?, clock, config.sim.latency_us * 1e-6);
    Ok(Opened { radio: Box::new(radio), score: Some(Score::new(truth)) })
}

pub fn scene(config: &Config, seed: u64) -> Result<Scene> {
    let mut scene = Scene::default();
    scene.seed = seed;
    (scene.tx_antennas, scene.rx_antennas) = (config.radio.tx_antennas, config.radio.rx_antennas);
    (scene.sample_rate_hz, scene.frequency_hz) =
        (config.radio.sample_rate_hz, config.radio.frequency_hz);
    scene.carrier_offset_hz = config.radio.carrier_offset_hz;
    scene.antenna_peak_w = config.radio.peak_w();
    scene.noise_dbm = config.sim.noise_dbm;
    (scene.block_symbols, scene.samples_per_symbol) =
        (config.link.block_symbols, config.link.samples_per_symbol);
    scene.impairments = config.sim.impairments()?;
    let holds_still = config.sim.profile == Profile::Ideal && scene.impairments.doppler_hz == 0.0;
    scene.coherence_blocks = holds_still.then_some(config.sim.coherence_blocks);
    scene.tags =
        config.simulated_tags().iter().map(|tag| tag_spec(tag, config.link.protocol)).collect();
    Ok(scene)
}

fn tag_spec(tag: &Tag, protocol: Protocol) -> TagSpec {
    let bank = |text: &Option<String>| text.as_deref().and_then(words_from_hex);
    let kind = match protocol {
        Protocol::Gen2 => TagKind::Gen2 { tid: bank(&tag.tid), user: bank(&tag.user) },
        _ => TagKind::Block { slot: tag.slot.unwrap_or_default() },
    };
    let mut spec = TagSpec::new(&tag.id, kind, tag.distance_m.unwrap_or_default());
    spec.rx_distance_m = tag.rx_distance_m;
    (spec.position_m, spec.velocity_mps, spec.travel_m) =
        (tag.position_m, tag.velocity_mps, tag.travel_m);
    (spec.reflection, spec.efficiency, spec.consumption_w) =
        (tag.reflection, tag.efficiency, tag.consumption_w);
    (spec.arrives_s, spec.leaves_s) = (tag.arrives_s.unwrap_or(0.0), tag.leaves_s);
    spec
}
