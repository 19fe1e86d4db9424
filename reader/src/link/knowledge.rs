//! What the receiver has learned, as the transmitter needs it.

use scatterbeam_dsp::Matrix;
use scatterbeam_dsp::adaptive::Need;
use scatterbeam_dsp::estimate::Channel;
use scatterbeam_dsp::rectifier::Harvester;
use scatterbeam_dsp::units::path_gain;
use serde::Serialize;

use crate::config::{self, Config};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Presence {
    Heard,
    /// Silent, but so briefly that its last channel is still worth serving.
    Missing,
    /// Never heard, or long silent. Only a sweep can find it.
    #[default]
    Gone,
}

/// What the config says of a tag.
#[derive(Clone, Copy, Debug)]
pub struct TagModel {
    pub harvester: Harvester,
    pub consumption_w: f64,
    pub priority: f64,
    /// `β_f / β_b`.
    pub hop_ratio: f64,
    /// `δ β_f β_b`, if distances were given.
    pub prior_gain: Option<f64>,
}

impl TagModel {
    pub fn new(config: &Config, tag: &config::Tag) -> Self {
        let gain = |distance_m| path_gain(config.radio.frequency_hz, distance_m);
        let hops =
            tag.distances_m().map(|(forward_m, backward_m)| (gain(forward_m), gain(backward_m)));
        Self {
            harvester: tag.harvester(config.plan.rectifier),
            consumption_w: tag.consumption_w,
            priority: tag.priority,
            hop_ratio: hops.map_or(1.0, |(forward, backward)| forward / backward),
            prior_gain: hops.map(|(forward, backward)| tag.reflection * forward * backward),
        }
    }

    /// `β_f` and `β_b`, from a learned `δ β_f β_b`.
    pub fn hop_gains(&self, mean_gain: f64) -> (f64, f64) {
        let forward = (mean_gain / self.harvester.reflection * self.hop_ratio).sqrt();
        (forward, forward / self.hop_ratio)
    }

    /// The estimated harvest when `focus_w` of the transmitted power points at the tag.
    pub fn harvest_w(&self, channel: &Channel, focus_w: f64) -> f64 {
        self.harvester
            .harvest_w(focus_w * channel.forward_gain(self.harvester.reflection, self.hop_ratio))
    }

    pub fn need(&self, channel: &Channel) -> Need {
        let incident_w = self.harvester.incident_w(self.consumption_w);
        Need::estimated(channel, incident_w, self.harvester.reflection, self.hop_ratio)
    }
}

#[derive(Clone, Debug)]
pub struct KnownTag {
    pub model: TagModel,
    pub presence: Presence,
    /// As it was when last heard.
    pub channel: Channel,
}

#[derive(Clone, Debug)]
pub struct Knowledge {
    pub tags: Vec<KnownTag>,
    pub noise_w: f64,
    /// R × M.
    pub leakage: Matrix,
}

impl Knowledge {
    /// Nothing yet, of tags with these models.
    pub fn new(config: &Config, models: impl Iterator<Item = TagModel>) -> Self {
        let (rx, tx) = (config.radio.rx_antennas, config.radio.tx_antennas);
        let unknown =
            |model| KnownTag { model, presence: Presence::Gone, channel: Channel::unknown(rx, tx) };
        Self { tags: models.map(unknown).collect(), noise_w: 0.0, leakage: Matrix::zeros(rx, tx) }
    }

    /// The tags that the beam serves, each with its place in the list.
    pub fn served(&self) -> impl Iterator<Item = (usize, &KnownTag)> + Clone {
        self.tags.iter().enumerate().filter(|(_, tag)| tag.presence != Presence::Gone)
    }
}
