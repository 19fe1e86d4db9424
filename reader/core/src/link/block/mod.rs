//! The block link: the paper's protocol, as `docs/block-link.md` specifies it.
//!
//! On the way in, a block passes through [`assemble`], [`front_end`] and [`separate`].

mod assemble;
mod front_end;
mod receive;
mod separate;
mod timing;
mod track;
mod transmit;

use scatterbeam_dsp::block::{Layout, marker};

use super::Link;
use crate::channel_state::ChannelState;
use crate::error::Result;
use crate::messages::Scope;
use crate::params::Setup;
use crate::tags::TagModel;

pub fn link(setup: &Setup, seed: u64) -> Result<Link> {
    let layout = setup.layout()?;
    setup.check_pilot_power(layout)?;
    let csi = ChannelState::new(setup, setup.tags.iter().map(|tag| TagModel::new(setup, tag)));
    let (learned, known) = triple_buffer::triple_buffer(&csi);
    let (traces, scope) = triple_buffer::triple_buffer(&Scope::default());
    Ok(Link {
        transmitter: Box::new(transmit::BlockTransmitter::new(setup, layout, known, seed)),
        receiver: Box::new(receive::BlockReceiver::new(setup, learned, traces)),
        buffer_len: setup.link.block_samples(),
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
fn longest_slot(setup: &Setup) -> usize {
    Layout::MAX_SLOT_SYMBOLS.min(setup.link.block_symbols / 2)
}
