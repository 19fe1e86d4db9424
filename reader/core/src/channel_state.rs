//! What the receiver has learned, as the transmitter needs it.

use scatterbeam_dsp::Matrix;
use scatterbeam_dsp::estimate::Channel;

use crate::params::Setup;
use crate::tags::{Presence, TagModel};

#[derive(Clone, Debug)]
pub struct TagChannel {
    pub model: TagModel,
    pub presence: Presence,
    /// As it was when last heard.
    pub channel: Channel,
}

#[derive(Clone, Debug)]
pub struct ChannelState {
    pub tags: Vec<TagChannel>,
    pub noise_w: f64,
    /// R × M.
    pub leakage: Matrix,
}

impl ChannelState {
    /// Nothing yet, of tags with these models.
    pub fn new(setup: &Setup, models: impl Iterator<Item = TagModel>) -> Self {
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        let unknown = |model| TagChannel {
            model,
            presence: Presence::Gone,
            channel: Channel::unknown(rx, tx),
        };
        Self { tags: models.map(unknown).collect(), noise_w: 0.0, leakage: Matrix::zeros(rx, tx) }
    }

    /// The tags that the beam serves, each with its place in the list.
    pub fn served(&self) -> impl Iterator<Item = (usize, &TagChannel)> + Clone {
        self.tags.iter().enumerate().filter(|(_, tag)| tag.presence != Presence::Gone)
    }
}
