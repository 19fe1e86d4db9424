//! The block link: the paper's protocol, as `docs/block-link.md` specifies it.
//!
//! On the way in, a block passes through [`assemble`], [`front_end`], [`separate`] and [`adapt`].

mod adapt;
mod assemble;
mod front_end;
mod learned;
mod receive;
mod separate;
mod slice;
mod timing;
mod track;
mod transmit;

use scatterbeam_dsp::block::{Layout, marker};
use scatterbeam_hal::Time;

use super::Link;
use crate::beam::BeamPolicy;
use crate::channel_state::ChannelState;
use crate::error::Result;
use crate::messages::Scope;
use crate::params::Setup;
use crate::tags::PresenceRule;

/// A silent tag's last channel is served for this long, which outlasts a fade at walking speed,
const GONE_AFTER_S: f64 = 0.05;
/// and for no fewer blocks than this, in which a tag that has browned out can charge and start.
const GONE_AFTER_BLOCKS: Time = 16;

pub fn link(setup: &Setup, seed: u64, policy: Option<Box<dyn BeamPolicy>>) -> Result<Link> {
    let layout = setup.layout()?;
    setup.check_pilot_power(layout)?;
    let (learned, known) =
        triple_buffer::triple_buffer(&ChannelState::new(setup, setup.tags.len()));
    let (traces, scope) = triple_buffer::triple_buffer(&Scope::default());
    Ok(Link {
        transmitter: Box::new(transmit::BlockTransmitter::new(setup, layout, known, seed, policy)),
        receiver: Box::new(receive::BlockReceiver::new(setup, learned, traces)),
        buffer_len: setup.link.block_samples(),
        presence_rule: presence_rule(setup),
        scope,
    })
}

/// Every tag has its chance in every block, so time alone decides.
fn presence_rule(setup: &Setup) -> PresenceRule {
    let block = setup.link.block_samples() as Time;
    let timeout = ((GONE_AFTER_S * setup.info.sample_rate_hz) as Time).next_multiple_of(block);
    let timeout = timeout.max(GONE_AFTER_BLOCKS * block);
    PresenceRule {
        timeout,
        timeout_per_tag: 0,
        timeout_per_slot: 0,
        max_misses: u32::MAX,
        blind_timeout: timeout,
    }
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
