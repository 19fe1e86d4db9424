//! What an operator may change while the reader runs.

use arrayvec::ArrayVec;
use scatterbeam_dsp::{MAX_TAGS, detect, estimate};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::params::{BeamMode, Setup, normalised_weights, within};

/// ζ: one for each tag, summing to one.
pub type Weights = ArrayVec<f64, MAX_TAGS>;

/// What an operator may change while the reader runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// How the beam is chosen.
    pub mode: BeamMode,
    pub(crate) weights: Weights,
    /// The channel estimator.
    pub estimator: estimate::Method,
    /// The detector that separates simultaneous replies.
    pub detector: detect::Kind,
    /// All antennas together, averaged over a block.
    pub tx_power_w: f64,
    /// Whether the transmitter is on.
    pub transmit: bool,
}

/// A change of the [`Settings`]. Start from the default, in which everything stays as it is.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Change {
    /// How the beam is chosen.
    pub mode: Option<BeamMode>,
    /// One for each of the first 16 tags, on any scale. Without a `mode`, they enter the manual one.
    pub weights: Option<Vec<f64>>,
    /// The channel estimator.
    pub estimator: Option<estimate::Method>,
    /// The detector.
    pub detector: Option<detect::Kind>,
    /// At most `power_limit_w`.
    pub tx_power_w: Option<f64>,
    /// Switches the transmitter on or off.
    pub transmit: Option<bool>,
}

/// Settings, and when they went on the air.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AppliedSettings {
    /// The settings, with a weight for each tag that can have one.
    #[serde(flatten)]
    pub settings: Settings,
    /// On the radio's clock. There is none until the transmitter has taken them.
    pub on_air_s: Option<f64>,
}

impl Settings {
    #[doc(hidden)]
    pub fn new(setup: &Setup) -> Self {
        Self {
            mode: setup.beam.mode,
            weights: setup.weights().into_iter().collect(),
            estimator: setup.receiver.estimator,
            detector: setup.receiver.detector,
            tx_power_w: setup.radio.tx_power_w,
            transmit: true,
        }
    }

    /// The weights ζ of the manual mode, in the order of the tags. They sum to one.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The manual weight of the tag in a row. When all of the first 16 have one, the later rows,
    /// which cannot be given one, count as average.
    pub(crate) fn weight(&self, index: usize) -> f64 {
        let beyond = if self.weights.is_full() { 1.0 / MAX_TAGS as f64 } else { 0.0 };
        self.weights.get(index).copied().unwrap_or(beyond)
    }

    /// The same, with the weight that the transmitter gives to each of this many tags.
    pub(crate) fn with_weight_for_each(&self, tags: usize) -> Self {
        let is_unset = self.weights.iter().all(|&weight| weight == 0.0);
        let weight = |index| if is_unset { 1.0 / tags as f64 } else { self.weight(index) };
        Self { weights: (0..tags).map(weight).collect(), ..self.clone() }
    }

    /// The factor, at most one, by which pilots that suited `tx_power_w` follow these settings.
    #[doc(hidden)]
    pub fn pilot_scale(&self, tx_power_w: f64) -> f64 {
        (self.tx_power_w / tx_power_w).min(1.0)
    }
}

impl Change {
    /// The `present` settings with this change, for this many `tags`; or why it is refused.
    pub(crate) fn applied_to(
        &self,
        present: &Settings,
        setup: &Setup,
        tags: usize,
    ) -> Result<Settings> {
        let weights = match &self.weights {
            Some(weights) => normalised_weights(weights, tags.min(setup.beam_slots()))
                .map_err(|why| Error::input(format_args!("weights: {why}")))?
                .into_iter()
                .collect(),
            None => present.weights.clone(),
        };
        let tx_power_w = self.tx_power_w.unwrap_or(present.tx_power_w);
        let limit_w = setup.radio.power_limit_w();
        if !(tx_power_w > 0.0 && tx_power_w <= limit_w) {
            return Err(Error::input(format_args!(
                "tx_power_w: {tx_power_w:?} W is out of range; use more than 0, and at most the \
                 configured limit of {limit_w} W"
            )));
        }
        within("radio.tx_power_w", tx_power_w, 1e-12..=limit_w)?;
        let implied_mode = self.weights.as_ref().map(|_| BeamMode::Manual);
        let settings = Settings {
            mode: self.mode.or(implied_mode).unwrap_or(present.mode),
            weights,
            estimator: self.estimator.unwrap_or(present.estimator),
            detector: self.detector.unwrap_or(present.detector),
            tx_power_w,
            transmit: self.transmit.unwrap_or(present.transmit),
        };
        setup.check_mode(settings.mode)?;
        setup.check_detector(settings.detector)?;
        Ok(settings)
    }
}
