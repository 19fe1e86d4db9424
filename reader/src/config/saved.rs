//! A running reader's settings as a config.

use scatterbeam_core::Settings;
use scatterbeam_core::params::BeamMode;
use scatterbeam_dsp::MAX_TAGS;

use super::{Backend, Config, Tag};

impl Config {
    /// The config that starts with these settings, for the tags with these `ids`.
    pub fn with(&self, settings: &Settings, ids: &[&str]) -> Self {
        let mut config = self.clone();
        // Weights go by position, so the discovered tags that have one must now be listed.
        let is_manual = settings.mode == BeamMode::Manual;
        let weighted = if is_manual { settings.weights().len() } else { 0 };
        for &id in ids.iter().take(weighted).skip(self.tags.len()) {
            config.tags.push(Tag { id: id.into(), ..Tag::default() });
        }
        if config.tags.len() > self.tags.len() && self.radio.backend == Backend::Sim {
            config.sim.tags.get_or_insert_with(|| self.simulated_tags());
        }
        let mut weights = settings.weights().to_vec();
        if !config.tags.is_empty() {
            weights.resize(config.tags.len().min(MAX_TAGS), 0.0);
        }
        config.beam.weights = weights.iter().any(|&weight| weight > 0.0).then_some(weights);
        config.beam.mode = settings.mode;
        config.receiver.estimator = settings.estimator;
        config.receiver.detector = settings.detector;
        if settings.tx_power_w != self.radio.tx_power_w {
            let share = settings.pilot_scale(self.radio.tx_power_w);
            config.link.pilot_power_w = self.link.pilot_power_w.map(|power_w| power_w * share);
            config.radio.antenna_peak_w = Some(self.radio.peak_w());
            config.radio.power_limit_w = Some(self.radio.params().power_limit_w());
            config.radio.tx_power_w = settings.tx_power_w;
        }
        config
    }
}
