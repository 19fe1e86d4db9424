//! The channel state information (CSI) that the receiver publishes, and that beams are chosen by.

use scatterbeam_dsp::Matrix;
use scatterbeam_dsp::estimate::Channel;

use crate::params::Setup;
use crate::tags::{Presence, TagModel};

/// What is known of the channels at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChannelState {
    /// The noise power in one symbol on one receive antenna.
    pub noise_w: f64,
    /// The direct channel from the M transmit antennas to the R receive antennas, R × M.
    pub leakage: Matrix,
    /// One for each beam slot. A link may add some of its own, which are never served.
    pub(crate) slots: Vec<TagChannel>,
    /// How many tags are not gone, with or without a slot.
    pub(crate) present: usize,
}

/// One served tag's channel.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TagChannel {
    /// Its position among the tags of the status and the summary. Listed tags come first, in order.
    pub index: usize,
    /// Whether it answered at its last chance.
    pub presence: Presence,
    /// Its backscatter channel (BS-CSI), as it was when last heard.
    pub channel: Channel,
    /// Tells apart the tags that have had that position.
    pub(crate) serial: u64,
    /// Whether the tag at `index` holds this slot, even if its channel has yet to be measured.
    pub(crate) is_held: bool,
    pub(crate) model: TagModel,
}

impl ChannelState {
    /// Nothing known yet, with room for this many channels.
    pub(crate) fn new(setup: &Setup, slots: usize) -> Self {
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        let unknown = TagChannel {
            index: 0,
            presence: Presence::Gone,
            channel: Channel::unknown(rx, tx),
            serial: 0,
            is_held: false,
            model: TagModel::of_row(setup, usize::MAX),
        };
        Self {
            noise_w: 0.0,
            leakage: Matrix::zeros(rx, tx),
            slots: vec![unknown; slots],
            present: 0,
        }
    }

    /// The tags that the beam is to serve.
    pub fn served(&self) -> impl Iterator<Item = &TagChannel> + Clone {
        self.slots.iter().filter(|tag| tag.is_served())
    }

    /// The beam slot that the tag in a row of the table holds.
    pub(crate) fn slot_of(&self, index: usize) -> Option<usize> {
        self.slots.iter().position(|tag| tag.is_held && tag.index == index)
    }
}

impl TagChannel {
    pub(crate) fn is_served(&self) -> bool {
        self.presence != Presence::Gone
    }
}
