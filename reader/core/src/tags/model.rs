//! A tag's power budget, as the parameters give it.

use scatterbeam_dsp::adaptive::Need;
use scatterbeam_dsp::estimate::Channel;
use scatterbeam_dsp::rectifier::Harvester;
use scatterbeam_dsp::units::path_gain;

use crate::params::{Setup, TagParams};

/// What the parameters say of a tag.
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
    /// The model of the tag in a row of the table. Past the list, tags have the default budget.
    pub fn of_row(setup: &Setup, index: usize) -> Self {
        let unlisted = TagParams::new("");
        let tag = setup.tags.get(index).unwrap_or(&unlisted);
        let gain = |distance_m| path_gain(setup.info.frequency_hz, distance_m);
        let hops =
            tag.distances_m().map(|(forward_m, backward_m)| (gain(forward_m), gain(backward_m)));
        Self {
            harvester: tag.harvester(setup.plan.rectifier),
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

    /// The mean power that random beams of `tx_power_w` bring the tag, over what it needs.
    pub fn margin(&self, mean_gain: f64, tx_power_w: f64) -> f64 {
        self.hop_gains(mean_gain).0 * tx_power_w / self.harvester.incident_w(self.consumption_w)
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
