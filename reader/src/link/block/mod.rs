//! The block link: the paper's protocol, as `docs/block-link.md` specifies it.
//!
//! On the way in, a block passes through [`gather`], [`cancel`] and [`separate`].

mod cancel;
mod gather;
mod receive;
mod separate;
mod timing;
mod track;
mod transmit;

use arrayvec::ArrayVec;
use scatterbeam_dsp::block::{Layout, marker};
use scatterbeam_dsp::{Complex, MAX_ANTENNAS, detect, estimate};
use scatterbeam_hal::{RadioInfo, Time};
use serde::{Deserialize, Serialize};

use super::knowledge::{Knowledge, TagModel};
use super::{Link, Scope};
use crate::config::Config;
use crate::error::Result;

/// All that was sent in one block, and how it is to be received.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Burst {
    pub start: Time,
    pub layout: Layout,
    /// On each antenna.
    pub pilot_power_w: f64,
    /// The pilots' sign is drawn for each block, so that no foreign carrier keeps step with them.
    pub pilots_negated: bool,
    pub beam: ArrayVec<Complex, MAX_ANTENNAS>,
    pub estimator: estimate::Method,
    pub detector: detect::Kind,
}

pub fn link(config: &Config, radio: &RadioInfo, seed: u64) -> Result<Link> {
    config.check_pilot_power(config.layout()?)?;
    let knowledge =
        Knowledge::new(config, config.tags.iter().map(|tag| TagModel::new(config, tag)));
    let (learned, known) = triple_buffer::triple_buffer(&knowledge);
    let (traces, scope) = triple_buffer::triple_buffer(&Scope::default());
    Ok(Link {
        transmitter: Box::new(transmit::Transmitter::new(
            config,
            config.layout()?,
            radio,
            known,
            seed,
        )),
        receiver: Box::new(receive::Receiver::new(config, radio, learned, traces)),
        stride: config.link.block_samples(),
        scope,
    })
}

/// How many symbols' worth of a block the beam is on the air.
fn beam_symbols(layout: Layout) -> f64 {
    let off_chips = marker::chips(layout).iter().filter(|on| !**on).count();
    (layout.block_symbols() - layout.pilots().len()) as f64 - off_chips as f64 / 2.0
}

/// The stretches of a marker, in samples, in which the carrier is off.
fn marker_gaps(
    layout: Layout,
    samples_per_symbol: usize,
) -> impl Iterator<Item = std::ops::Range<usize>> {
    let start = move |chip| marker::chip_start(chip, samples_per_symbol);
    marker::chips(layout)
        .into_iter()
        .enumerate()
        .filter(|(_, on)| !on)
        .map(move |(chip, _)| start(chip)..start(chip + 1))
}

/// The longest slot that a block of this config can have.
fn longest_slot(config: &Config) -> usize {
    Layout::MAX_SLOT_SYMBOLS.min(config.link.block_symbols / 2)
}
