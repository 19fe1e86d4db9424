//! An operator's changes: checked whole, ordered one at a time, and answered once on the air.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use scatterbeam_dsp::{MAX_TAGS, detect, estimate};
use scatterbeam_hal::Time;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use crate::config::{self, Backend, Config};
use crate::session::Core;
use scatterbeam_core::params::{BeamMode, normalised_weights};
use scatterbeam_core::settings::Settings;

/// A radio that takes longer than this over a change has stalled. The change still holds.
const PATIENCE: Duration = Duration::from_millis(500);

type Asker = oneshot::Sender<Result<Beam, String>>;

/// What is left out stays as it is.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Change {
    mode: Option<BeamMode>,
    weights: Option<Vec<f64>>,
    estimator: Option<estimate::Method>,
    detector: Option<detect::Kind>,
    tx_power_w: Option<f64>,
    transmit: Option<bool>,
}

/// Settings, and when they went on the air.
#[derive(Clone, Debug, Serialize)]
pub struct Beam {
    #[serde(flatten)]
    pub settings: Settings,
    /// On the radio's clock. There is none until the transmitter has taken them.
    pub on_air_s: Option<f64>,
}

pub struct Changes {
    config: Config,
    /// The latest settings that the transmitter has reported.
    sent: Option<(Time, Settings)>,
    waiting: VecDeque<Answer>,
    ordered: Instant,
}

pub struct Answer {
    settings: Settings,
    on_air: Option<Time>,
    asked: Instant,
    asker: Asker,
}

impl Change {
    /// The `present` settings with this change, for this many `tags`; or why it is refused.
    pub fn applied_to(
        &self,
        present: &Settings,
        config: &Config,
        tags: usize,
    ) -> Result<Settings, String> {
        let weights = match &self.weights {
            Some(weights) => normalised_weights(weights, tags.min(config.params().served_places()))
                .map_err(|why| format!("weights: {why}"))?
                .into_iter()
                .collect(),
            None => present.weights.clone(),
        };
        let (tx_power_w, limit_w) =
            (self.tx_power_w.unwrap_or(present.tx_power_w), config.radio.params().power_limit_w());
        if !(tx_power_w > 0.0 && tx_power_w <= limit_w) {
            return Err(format!(
                "tx_power_w: {tx_power_w:?} W is out of range; use more than 0, and at most the \
                 configured limit of {limit_w} W"
            ));
        }
        let implied_mode = self.weights.as_ref().map(|_| BeamMode::Manual);
        let settings = Settings {
            mode: self.mode.or(implied_mode).unwrap_or(present.mode),
            weights,
            estimator: self.estimator.unwrap_or(present.estimator),
            detector: self.detector.unwrap_or(present.detector),
            tx_power_w,
            transmit: self.transmit.unwrap_or(present.transmit),
        };
        // Nothing may stand in the way of switching off, and an unchanged config has been checked.
        if (Settings { transmit: present.transmit, ..settings.clone() }) != *present {
            config.with(&settings, &[]).check().map_err(|problem| problem.to_string())?;
        }
        Ok(settings)
    }
}

impl Config {
    /// The config that starts with these settings, for the tags with these `ids`.
    pub fn with(&self, settings: &Settings, ids: &[&str]) -> Self {
        let mut config = self.clone();
        // Weights go by place, so the discovered tags that have one must now be listed.
        let is_manual = settings.mode == BeamMode::Manual;
        let weighted = if is_manual { settings.weights.len() } else { 0 };
        for &id in ids.iter().take(weighted).take_while(|id| !id.is_empty()).skip(self.tags.len()) {
            config.tags.push(config::Tag { id: id.into(), ..config::Tag::default() });
        }
        if config.tags.len() > self.tags.len() && self.radio.backend == Backend::Sim {
            config.sim.tags.get_or_insert_with(|| self.simulated_tags());
        }
        let mut weights = settings.weights.to_vec();
        if !config.tags.is_empty() {
            weights.resize(config.tags.len().min(MAX_TAGS), 0.0);
        }
        config.beam.weights = weights.iter().any(|&weight| weight > 0.0).then_some(weights);
        config.beam.mode = settings.mode;
        (config.receiver.estimator, config.receiver.detector) =
            (settings.estimator, settings.detector);
        if settings.tx_power_w != self.radio.tx_power_w {
            let share = settings.share_of(self.radio.tx_power_w);
            config.link.pilot_power_w = self.link.pilot_power_w.map(|power_w| power_w * share);
            config.radio.antenna_peak_w = Some(self.radio.peak_w());
            config.radio.power_limit_w = Some(self.radio.params().power_limit_w());
            config.radio.tx_power_w = settings.tx_power_w;
        }
        config
    }
}

impl Beam {
    /// With one weight for each tag that can have one, as the transmitter understands them.
    fn new(settings: &Settings, on_air: Option<Time>, core: &Core) -> Self {
        let tags = core.observer.tally().tags.len().min(core.served_places);
        let is_unset = settings.weights.iter().all(|&weight| weight == 0.0);
        let given = |place| settings.weights.get(place).copied().unwrap_or(0.0);
        let weight = |place| if is_unset { 1.0 / tags as f64 } else { given(place) };
        Self {
            settings: Settings { weights: (0..tags).map(weight).collect(), ..settings.clone() },
            on_air_s: on_air.map(|time| time as f64 / core.observer.radio().sample_rate_hz),
        }
    }
}

impl Changes {
    pub fn new(config: &Config) -> Self {
        let (waiting, ordered) = (VecDeque::new(), Instant::now());
        Self { config: config.clone(), sent: None, waiting, ordered }
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The latest settings that were ordered.
    pub(super) fn beam(&self, core: &Core) -> Beam {
        Beam::new(&core.orders.settings, self.on_air(&core.orders.settings), core)
    }

    /// Whether the transmitter has taken the last orders. New ones would otherwise replace them.
    pub(super) fn is_ready(&self, core: &Core) -> bool {
        core.controls.control.consumed() || self.ordered.elapsed() > PATIENCE
    }

    pub(super) fn apply(&mut self, change: &Change, asker: Asker, core: &mut Core) {
        let tags = core.observer.tally().tags.len();
        match change.applied_to(&core.orders.settings, &self.config, tags) {
            Ok(settings) => {
                self.ordered = Instant::now();
                let on_air = self.on_air(&settings);
                // Until the next plan, pilots at their old power could leave nothing for the beam.
                core.orders.pilots.power_w *= settings.share_of(core.orders.settings.tx_power_w);
                core.orders.settings = settings.clone();
                self.waiting.push_back(Answer { settings, on_air, asked: self.ordered, asker });
            }
            Err(why) => drop(asker.send(Err(why))),
        }
    }

    /// Learns that `settings` are on the air from `time` on.
    pub fn sent(&mut self, time: Time, settings: &Settings) {
        self.sent = Some((time, settings.clone()));
        self.waiting
            .iter_mut()
            .skip_while(|answer| answer.on_air.is_some() || answer.settings != *settings)
            .take_while(|answer| answer.settings == *settings)
            .for_each(|answer| answer.on_air = Some(time));
    }

    /// The answers that are due, now that the receiver has got to the time `received`.
    pub fn answers(&mut self, received: Time) -> Vec<Answer> {
        let is_due = |answer: &&Answer| {
            answer.on_air.is_some_and(|time| time <= received) || answer.asked.elapsed() > PATIENCE
        };
        let due = self.waiting.iter().take_while(is_due).count();
        self.waiting.drain(..due).collect()
    }

    /// Since when these settings have been on the air, if no others are on their way there.
    fn on_air(&self, settings: &Settings) -> Option<Time> {
        let is_settled = self.waiting.iter().all(|answer| answer.on_air.is_some());
        self.sent.as_ref().filter(|(_, sent)| is_settled && sent == settings).map(|(time, _)| *time)
    }
}

impl Answer {
    pub(super) fn send(self, core: &Core) {
        let _ = self.asker.send(Ok(Beam::new(&self.settings, self.on_air, core)));
    }
}
