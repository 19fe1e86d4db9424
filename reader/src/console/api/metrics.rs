//! `GET /metrics`, in Prometheus's text format.

use std::fmt::Write;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use scatterbeam_core::{Status, TagStatus, TagSummary};

use super::Shared;
use crate::outputs::{MqttMonitor, MqttStatus};

/// A name, its help, and how to read it. A name that ends in `_total` is a counter's.
type Metric<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

#[rustfmt::skip]
const READER: &[Metric<Status>] = &[
    ("simulated", "1 if the radio is a model.", |s| flag(s.summary.simulated)),
    ("transmitting", "1 if the transmitter is switched on.", |s| flag(s.beam.settings.transmit)),
    ("tx_power_watts", "All antennas together.", |s| Some(s.beam.settings.tx_power_w)),
    ("signal_seconds_total", "Signal that has passed.", |s| Some(s.summary.signal_seconds)),
    ("overflows_total", "Losses of received samples.", |s| count(s.summary.overflows)),
    ("underflows_total", "Times that the transmitter ran dry.", |s| count(s.summary.underflows)),
    ("late_total", "Bursts that missed their time.", |s| count(s.summary.late)),
    ("restarts_total", "Times that the radio was started again.", |s| count(s.summary.restarts)),
    ("discarded_blocks_total", "Incomplete or tainted blocks.", |s| count(s.summary.discarded_blocks)),
    ("dropped_events_total", "Events that a queue had no room for.", |s| count(s.summary.dropped_events)),
    ("noise_dbm", "Noise on one receive antenna.", |s| s.summary.noise_dbm),
    ("leakage_dbm", "Leakage on one receive antenna.", |s| s.summary.leakage_dbm),
    ("headroom_db", "Clipping over the strongest leakage.", |s| s.radio.headroom_db),
    ("cancellation_db", "Leakage over what is left of it.", |s| s.radio.cancellation_db),
    ("load_ratio", "The receiver's working time over the signal's.", |s| Some(s.radio.load)),
    ("tx_lead_seconds", "How far ahead the transmitter writes.", |s| Some(s.radio.lead_s)),
    ("recording", "1 while a recording runs.", |s| flag(s.recording.is_some())),
    ("lost_messages_total", "Messages lost between transmitter and receiver.", |s| count(s.summary.lost_messages)),
    ("evicted_tags_total", "Gone tags evicted from the full table.", |s| count(s.summary.evicted_tags)),
    ("refused_replies_total", "Replies of new tags that found the table full.", |s| count(s.summary.refused_replies)),
];

#[rustfmt::skip]
const MQTT: &[Metric<MqttStatus>] = &[
    ("mqtt_connected", "1 while the broker is connected.", |s| flag(s.connected)),
    ("mqtt_published_total", "Events that the broker acknowledged.", |s| count(s.published)),
    ("mqtt_dropped_total", "Events that never reached it.", |s| count(s.dropped)),
];

#[rustfmt::skip]
const TAG_TOTAL: &[Metric<TagSummary>] = &[
    ("tag_frames_ok_total", "Good frames.", |t| count(t.frames_ok)),
    ("tag_frames_bad_total", "Frames that failed their CRC.", |t| count(t.frames_bad)),
];

#[rustfmt::skip]
const TAG: &[Metric<TagStatus>] = &[
    ("tag_answering", "1 if it was heard in the last second.", |t| flag(t.answering)),
    ("tag_sinr_db", "SINR over the last second.", |t| t.recent.sinr_db),
    ("tag_rate_bits", "Mean log2(1 + SINR) over the last second.", |t| Some(t.recent.rate)),
    ("tag_goodput_bits_per_second", "Good payload over the last second.", |t| Some(t.recent.goodput_bps)),
    ("tag_rssi_dbm", "Received power over the last second.", |t| t.recent.rssi_dbm),
    ("tag_harvest_watts", "Estimated harvest over the last second.", |t| Some(t.recent.harvest_uw_estimated / 1e6)),
    ("tag_need_watts", "What it consumes.", |t| Some(t.need_uw / 1e6)),
];

pub async fn metrics(State(app): Shared) -> impl IntoResponse {
    let status = &*app.handle.status();
    let tags = &status.tags;
    let mut text = String::new();
    for (name, help, read) in READER {
        family(&mut text, name, help, [(None, read(status))]);
    }
    let mqtt = app.mqtt.as_ref().map(MqttMonitor::status);
    for (name, help, read) in MQTT {
        family(&mut text, name, help, [(None, mqtt.as_ref().and_then(read))]);
    }
    for (name, help, read) in TAG_TOTAL {
        family(
            &mut text,
            name,
            help,
            status.summary.tags.iter().map(|tag| (Some(&tag.id), read(tag))),
        );
    }
    let streams = count(app.hub.streams() as u64);
    family(&mut text, "event_streams", "Open event streams.", [(None, streams)]);
    for (name, help, read) in TAG {
        family(&mut text, name, help, tags.iter().map(|tag| (Some(&tag.recent.id), read(tag))));
    }
    let weights = tags.iter().zip(status.beam.settings.weights());
    let weights = weights.map(|(tag, &weight)| (Some(&tag.recent.id), Some(weight)));
    family(&mut text, "tag_weight_ratio", "Its weight in manual mode.", weights);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

/// Writes one metric's samples, each perhaps of a tag. What is not known is left out.
fn family<'a>(
    text: &mut String,
    name: &str,
    help: &str,
    samples: impl IntoIterator<Item = (Option<&'a String>, Option<f64>)>,
) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    let _ = writeln!(text, "# HELP scatterbeam_{name} {help}\n# TYPE scatterbeam_{name} {kind}");
    for (tag, value) in samples {
        let Some(value) = value.filter(|value| value.is_finite()) else { continue };
        let escaped =
            tag.map(|id| id.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"));
        let labels = escaped.map(|id| format!("{{tag=\"{id}\"}}")).unwrap_or_default();
        let _ = writeln!(text, "scatterbeam_{name}{labels} {value}");
    }
}

fn flag(is_set: bool) -> Option<f64> {
    Some(is_set.into())
}

fn count(count: u64) -> Option<f64> {
    Some(count as f64)
}
