//! All that the console knows of the reader at one moment.

use std::sync::atomic::Ordering;

use scatterbeam_hal::{RadioInfo, Time};
use serde::Serialize;

use super::Beam;
use super::window::{RadioHealth, RecentTag, WINDOW_S, Window};
use crate::config::{self, Config, Protocol};
use crate::outputs::MqttStatus;
use crate::session::replan::Question;
use crate::session::summary::TagSummary;
use crate::session::{Core, Summary};
use scatterbeam_core::messages::{Scope, TxControl};
use scatterbeam_core::pipeline::Pace;
use scatterbeam_core::tags::Presence;

pub struct Snapshot {
    pub status: Status,
    pub scope: Scope,
    pub orders: TxControl,
    /// The scenario as it has been learned, once a tag has been heard.
    pub question: Option<Question>,
    pub radio: RadioInfo,
    pub pace: Pace,
}

/// `GET /api/v1/status`: the summary of the run so far, and how it is going now.
pub struct Status {
    /// Its tags are taken out, and stand with more detail in `live`.
    pub summary: Summary,
    pub live: Live,
}

#[derive(Serialize)]
pub struct Live {
    /// On the radio's clock, as in the event log.
    pub time_s: f64,
    pub radio: RadioStatus,
    pub protocol: Protocol,
    pub beam: Beam,
    pub tags: Vec<TagStatus>,
    pub recording: Option<RecordingStatus>,
    pub mqtt: Option<MqttStatus>,
}

#[derive(Serialize)]
pub struct RadioStatus {
    name: String,
    tx_antennas: usize,
    rx_antennas: usize,
    frequency_hz: f64,
    sample_rate_hz: f64,
    pub power_limit_w: f64,
    /// How far ahead of the air the transmitter writes.
    pub lead_s: f64,
    #[serde(flatten)]
    pub health: RadioHealth,
}

#[derive(Serialize)]
pub struct TagStatus {
    #[serde(flatten)]
    pub run: TagSummary,
    /// Unlike `presence`, this also ends when the transmitter is off.
    pub answering: bool,
    pub need_uw: f64,
    last_seen_s: Option<f64>,
    /// In hexadecimal.
    last_payload: String,
    pub recent: RecentTag,
}

#[derive(Serialize)]
pub struct RecordingStatus {
    pub path: String,
    since_s: f64,
    /// Whether the disk has failed. What was written until then is kept.
    failed: bool,
}

impl Snapshot {
    pub(super) fn take(core: &mut Core, beam: Beam, window: &mut Window, config: &Config) -> Self {
        let mut summary =
            core.observer.summary(core.signal_samples(), core.controls.events.dropped());
        let (tally, radio) = (core.observer.tally(), core.observer.radio());
        let progress = &core.controls.progress;
        let seconds = |time: Time| time as f64 / radio.sample_rate_hz;
        let time_s = seconds(core.time());
        let busy_s = progress.busy_ns.load(Ordering::Relaxed) as f64 / 1e9;
        let recent = window.advance(&summary, tally, busy_s);

        let unlisted = config::Tag::default();
        let tag = |(place, (run, recent)): (usize, (TagSummary, RecentTag))| {
            let last_seen_s = tally.tags[place].last_seen.map(seconds);
            TagStatus {
                answering: run.presence != Presence::Gone
                    && last_seen_s.is_some_and(|seen_s| time_s - seen_s < WINDOW_S),
                need_uw: 1e6 * config.tags.get(place).unwrap_or(&unlisted).consumption_w,
                last_seen_s,
                last_payload: hex::encode_upper(&tally.tags[place].last_payload),
                run,
                recent,
            }
        };
        let live = Live {
            time_s,
            radio: RadioStatus {
                name: radio.name.clone(),
                tx_antennas: radio.tx_antennas,
                rx_antennas: radio.rx_antennas,
                frequency_hz: radio.frequency_hz,
                sample_rate_hz: radio.sample_rate_hz,
                power_limit_w: config.radio.params().power_limit_w(),
                lead_s: seconds(progress.lead.load(Ordering::Relaxed)),
                health: recent.radio,
            },
            protocol: config.link.protocol,
            beam,
            tags: summary.tags.drain(..).zip(recent.tags).enumerate().map(tag).collect(),
            recording: core.recording.as_ref().map(|active| RecordingStatus {
                path: active.path.clone(),
                since_s: seconds(active.since),
                failed: active.recording.has_failed(),
            }),
            mqtt: core.observer.outputs.mqtt_status(),
        };
        Self {
            status: Status { summary, live },
            orders: core.orders.clone(),
            question: core.replanner.question(&core.orders.settings, tally),
            radio: radio.clone(),
            pace: core.pace,
            scope: core.controls.scope.read().clone(),
        }
    }

    pub fn tag_ids(&self) -> Vec<&str> {
        self.status.live.tags.iter().map(|tag| tag.run.id.as_str()).collect()
    }

    /// The config that starts the reader as it now is.
    pub fn config(&self, started_with: &Config) -> Config {
        started_with.with(&self.orders.settings, &self.tag_ids())
    }
}

impl Serialize for Status {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Merged<'a> {
            #[serde(flatten)]
            summary: serde_json::Value,
            #[serde(flatten)]
            live: &'a Live,
        }
        let mut summary = serde_json::to_value(&self.summary).map_err(serde::ser::Error::custom)?;
        if let Some(fields) = summary.as_object_mut() {
            fields.remove("tags");
        }
        Merged { summary, live: &self.live }.serialize(serializer)
    }
}
