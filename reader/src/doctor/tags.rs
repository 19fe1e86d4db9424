//! The last stage: the reader itself, for a moment.

use std::sync::atomic::{AtomicBool, Ordering};

use scatterbeam_core::{Error, Pace, Result};
use scatterbeam_hal::Radio;

use super::report::Outcome;
use crate::config::{Config, Protocol};
use crate::session::{self, Limit, Options};

const LISTEN_S: f64 = 1.0;
/// The tree search for one unknown EPC takes over a second.
const GEN2_LISTEN_S: f64 = 3.0;
/// The share of blocks in which a block-link tag must deliver a frame. It leaves the tag time
/// to charge, and the beam time to converge.
const MIN_SHARE: f64 = 0.5;

pub fn listen(radio: &mut dyn Radio, config: &Config, stop: &AtomicBool) -> Result<Outcome> {
    let pace = if radio.info().simulated { Pace::LockStep } else { Pace::RealTime };
    let is_block = config.link.protocol == Protocol::Block;
    let options =
        Options::quiet(pace, 1, Limit::Seconds(if is_block { LISTEN_S } else { GEN2_LISTEN_S }));
    let summary = session::run(config, radio, None, &options, stop)?;
    if let Some(failure) = summary.failures.first() {
        return Err(Error::failed(failure));
    }
    if stop.load(Ordering::Relaxed) {
        return Err(Error::failed("interrupted"));
    }
    let blocks = LISTEN_S * radio.info().sample_rate_hz / config.link.block_samples() as f64;
    let min_frames = if is_block { MIN_SHARE * blocks } else { 1.0 };
    let weak = summary.tags.iter().filter(|tag| (tag.frames_ok as f64) < min_frames);
    let weak: Vec<_> = weak.map(|tag| tag.id.as_str()).collect();
    let lines = summary.tags.iter().map(|tag| {
        let sinr = tag.sinr_db.map(|db| format!(", SINR {db:.1} dB")).unwrap_or_default();
        format!("{}: {} good frames and {} bad{sinr}", tag.id, tag.frames_ok, tag.frames_bad)
    });
    let faults = format!(
        "{} overflows, {} underflows and {} late bursts",
        summary.overflows, summary.underflows, summary.late
    );
    let widest = radio.info().tx_antennas.max(radio.info().rx_antennas);
    let sharing = summary.channels_per_oscillator.filter(|_| widest > 1).map(|channels| {
        let who = if channels >= widest {
            "all channels of each direction share one oscillator".to_owned()
        } else if channels == 1 {
            "each channel has an oscillator of its own".to_owned()
        } else {
            format!("each {channels} channels have an oscillator of their own")
        };
        format!("by the phase noise, {who}")
    });
    let mend =
        "move tags closer, raise the power, and check each id and slot and the [link] settings";
    Ok(Outcome::pass(lines.chain([faults]).chain(sharing))
        .figure("channels_per_oscillator", summary.channels_per_oscillator)
        .figure("tags_heard", summary.tags.len() - weak.len())
        .unless(summary.tags.is_empty().then(|| format!("no tag was heard; {mend}")))
        .unless((!weak.is_empty()).then(|| format!("not heard well: {}; {mend}", weak.join(", ")))))
}
