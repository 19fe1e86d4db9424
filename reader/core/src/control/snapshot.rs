//! All that a handle can know of the reader at one moment.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use scatterbeam_dsp::units::{to_db, to_dbm};
use scatterbeam_hal::Time;

use super::plan_request::PlanRequest;
use super::recent::{Marks, RECENT_S};
use crate::messages::{Scope, TxControl};
use crate::monitor::Monitor;
use crate::observations::Counts;
use crate::params::Setup;
use crate::pipeline::{RxState, Shared};
use crate::settings::{AppliedSettings, Settings};
use crate::status::{Channels, RadioStatus, RecordingStatus, Status, TagStatus};
use crate::summary::TagSummary;
use crate::tags::{Presence, TagEntry, TagModel, Totals};

pub struct Snapshot {
    pub status: Arc<Status>,
    pub channels: Channels,
    pub scope: Scope,
    pub control: TxControl,
    /// The scenario as it has been learned, once a tag has been heard.
    pub(super) learned: Option<PlanRequest>,
}

/// The running totals at one moment.
#[derive(Default)]
pub struct Mark {
    busy_s: f64,
    counts: Counts,
    /// For each row, the serial number of its tag, and that tag's totals.
    tags: Vec<(u64, Totals)>,
}

/// What a snapshot is made from.
pub struct Sources<'a> {
    pub setup: &'a Setup,
    pub monitor: &'a Monitor,
    pub shared: &'a Shared,
    pub control: &'a TxControl,
    pub scope: &'a Scope,
    pub recording: Option<RecordingStatus>,
}

impl Sources<'_> {
    pub fn snapshot(self, marks: &mut Marks<Mark>) -> Snapshot {
        let Self { setup, monitor, shared, control, .. } = self;
        let state = monitor.state();
        let summary =
            monitor.summary(shared.signal.load(Relaxed), shared.lost_records.load(Relaxed));
        let busy_s = shared.busy_ns.load(Relaxed) as f64 / 1e9;
        marks.advance(summary.signal_seconds, || {
            let tags = state.tags.entries().iter().map(|tag| (tag.serial, tag.totals));
            Mark { busy_s, counts: state.counts, tags: tags.collect() }
        });
        let (then_s, then) = marks.start();
        let recent_s = summary.signal_seconds - then_s;
        let time_s = self.seconds(shared.time.load(Relaxed));
        let tag = |(index, entry)| self.tag_status(index, entry, then, recent_s, time_s);
        let status = Status {
            time_s,
            radio: self.radio_status(then, busy_s, recent_s),
            protocol: setup.link.protocol,
            beam: applied(setup, state, &control.settings, shared.on_air(control.change)),
            tags: state.tags.entries().iter().enumerate().map(tag).collect(),
            summary,
            recording: self.recording,
        };
        let is_present = |index: usize| status.summary.tags[index].presence != Presence::Gone;
        let served = state.channels.served().filter(|tag| is_present(tag.index));
        let named =
            served.map(|tag| (status.summary.tags[tag.index].id.clone(), tag.channel.clone()));
        Snapshot {
            channels: Channels {
                time_s,
                leakage: state.channels.leakage.clone(),
                tags: named.collect(),
            },
            status: Arc::new(status),
            scope: self.scope.clone(),
            control: control.clone(),
            learned: PlanRequest::new(setup, &control.settings, state),
        }
    }

    fn seconds(&self, time: Time) -> f64 {
        time as f64 / self.setup.info.sample_rate_hz
    }

    fn tag_status(
        &self,
        index: usize,
        tag: &TagEntry,
        then: &Mark,
        recent_s: f64,
        time_s: f64,
    ) -> TagStatus {
        let earlier = then.tags.get(index).filter(|(serial, _)| *serial == tag.serial);
        let gained = tag.totals - earlier.map(|(_, totals)| *totals).unwrap_or_default();
        let last_seen_s = tag.last_heard.map(|time| self.seconds(time));
        let is_recent = last_seen_s.is_some_and(|seen_s| time_s - seen_s < RECENT_S);
        TagStatus {
            answering: tag.presence != Presence::Gone && is_recent,
            served: tag.slot.is_some(),
            need_uw: 1e6 * TagModel::of_row(self.setup, index).consumption_w,
            last_seen_s,
            last_payload: hex::encode_upper(self.monitor.log.last_payload(index, &tag.id)),
            recent: TagSummary::new(self.setup, tag, gained, recent_s),
        }
    }

    fn radio_status(&self, then: &Mark, busy_s: f64, recent_s: f64) -> RadioStatus {
        let (radio, counts) = (&self.setup.info, &self.monitor.state().counts);
        let reports = counts.health_reports - then.counts.health_reports;
        let health = counts.health.filter(|_| reports > 0);
        let residue_dbm = (counts.residue_sum_dbm - then.counts.residue_sum_dbm) / reports as f64;
        let levels = health.zip(counts.full_scale_w);
        RadioStatus {
            name: radio.name.clone(),
            tx_antennas: radio.tx_antennas,
            rx_antennas: radio.rx_antennas,
            frequency_hz: radio.frequency_hz,
            sample_rate_hz: radio.sample_rate_hz,
            power_limit_w: self.setup.radio.power_limit_w(),
            lead_s: self.seconds(self.shared.lead.load(Relaxed)),
            headroom_db: levels.map(|(health, clip_w)| to_db(clip_w / health.peak_leakage_w)),
            cancellation_db: health.map(|health| to_dbm(health.leakage_w) - residue_dbm),
            load: if recent_s > 0.0 { (busy_s - then.busy_s) / recent_s } else { 0.0 },
        }
    }
}

pub fn applied(
    setup: &Setup,
    state: &RxState,
    settings: &Settings,
    on_air: Option<Time>,
) -> AppliedSettings {
    AppliedSettings {
        settings: settings.with_weight_for_each(state.tags.entries().len().min(setup.beam_slots())),
        on_air_s: on_air.map(|time| time as f64 / setup.info.sample_rate_hz),
    }
}
