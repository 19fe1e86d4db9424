//! Makes events of telemetry, and hands them to every sink and subscriber.

use std::fmt::Display;

use scatterbeam_dsp::Sample;
use scatterbeam_dsp::gen2::Bank;
use scatterbeam_dsp::units::{to_db, to_dbm};
use scatterbeam_hal::{Fault, Time};

use super::readings::Readings;
use crate::epc::hex_words;
use crate::event::{self, Event, EventKind};
use crate::messages::{Mode, Read, Telemetry};
use crate::params::Setup;
use crate::sink::{EventSink, Subscriber};
use crate::summary::ModeSummary;
use crate::tags::{Frame, TagId, TagIndex};

pub struct EventLog {
    setup: Setup,
    pub sinks: Vec<Box<dyn EventSink>>,
    pub subscribers: Vec<Subscriber>,
    /// For each row of the tag table, the latest good payload and whose it was.
    payloads: Vec<Option<(TagId, Vec<u8>)>>,
    readings: Readings,
    mode: Option<Mode>,
    /// How many overflows, underflows and late bursts have been logged.
    faults: [u64; 3],
}

impl EventLog {
    pub(super) fn new(setup: &Setup) -> Self {
        Self {
            setup: setup.clone(),
            sinks: Vec::new(),
            subscribers: Vec::new(),
            payloads: Vec::new(),
            readings: Readings::new(setup.info.rx_antennas),
            mode: None,
            faults: [0; 3],
        }
    }

    pub fn begin(&mut self) {
        self.send(0, |setup| EventKind::Start {
            version: event::VERSION,
            scatterbeam: env!("CARGO_PKG_VERSION"),
            simulated: setup.info.simulated,
            calibrated: setup.info.calibrated,
        });
    }

    pub fn last_payload(&self, index: TagIndex, id: &TagId) -> &[u8] {
        let latest = self.payloads.get(index).and_then(Option::as_ref);
        latest.filter(|(sender, _)| sender == id).map_or(&[], |(_, payload)| payload)
    }

    pub(super) fn telemetry(&mut self, time: Time, telemetry: Telemetry) {
        match telemetry {
            Telemetry::Frame(index, id, mut frame) => {
                let stale = self.readings.complete_frame(index, &id, &mut frame);
                self.send(time, |setup| frame_event(id.name(setup), &frame, stale));
                if let Some(payload) = frame.payload {
                    self.payloads.resize(self.payloads.len().max(index + 1), None);
                    self.payloads[index] = Some((id, payload.to_vec()));
                }
            }
            Telemetry::Read(id, mut read) => {
                let stale = self.readings.complete_read(&id, &mut read);
                self.send(time, |setup| read_event(id.name(setup), &read, stale));
            }
            Telemetry::Presence(id, presence) => {
                self.send(time, |setup| EventKind::Presence { tag: id.name(setup), presence });
            }
            Telemetry::Mode(choice) => {
                if self.mode != Some(choice.mode) {
                    tracing::info!("Gen2 {} mode: {}", choice.mode, choice.reason());
                }
                self.mode = Some(choice.mode);
                self.send(time, |_| EventKind::Mode(ModeSummary::new(choice)));
            }
            Telemetry::Discarded => self.send(time, |_| EventKind::Discarded),
            Telemetry::Aligned { delay_samples } => {
                self.send(time, |_| EventKind::Aligned { delay_samples })
            }
            Telemetry::Settings(settings) => self.send(time, |_| EventKind::Settings(settings)),
            Telemetry::Fault(fault) => {
                self.warn_of(fault);
                self.send(time, |_| EventKind::Fault { fault });
            }
            Telemetry::Gain { full_scale_w: Some(power_w) } => {
                let full_scale_dbm = to_dbm(power_w);
                tracing::info!(
                    "the receive gain follows the leakage, and now clips at {full_scale_dbm:.1} dBm"
                );
                self.send(time, |_| EventKind::Gain { full_scale_dbm });
            }
            Telemetry::Gain { full_scale_w: None } => tracing::warn!(
                "leakage crowds the receivers, and their gain can go no lower; part the antennas or \
                 lower radio.tx_power_w"
            ),
        }
    }

    /// Makes the event only if there is somewhere for it to go.
    pub(super) fn send(&mut self, time: Time, kind: impl FnOnce(&Setup) -> EventKind) {
        self.subscribers.retain(|subscriber| !subscriber.is_cancelled());
        if self.subscribers.is_empty() && !self.sinks.iter().any(|sink| sink.is_wanted()) {
            return;
        }
        let event =
            Event { time_s: time as f64 / self.setup.info.sample_rate_hz, kind: kind(&self.setup) };
        self.subscribers.iter().for_each(|subscriber| subscriber.send(&event));
        self.sinks.iter_mut().filter(|sink| sink.is_wanted()).for_each(|sink| sink.send(&event));
    }

    pub(super) fn dropped(&self) -> u64 {
        self.sinks.iter().map(|sink| sink.dropped()).sum()
    }

    /// Returns what went wrong.
    pub(super) fn close(&mut self) -> Vec<String> {
        self.subscribers.clear();
        let errors = self.sinks.iter_mut().filter_map(|sink| sink.close().err());
        errors.map(|error| error.to_string()).collect()
    }

    fn warn_of(&mut self, fault: Fault) {
        let (kind, message) = match fault {
            Fault::Underflow => {
                (1, "underflow: the transmitter ran dry, and begins again further ahead")
            }
            Fault::Late => (2, "late: a burst missed its time, and the next begins further ahead"),
            _ => (0, "overflow: received samples were lost"),
        };
        self.faults[kind] += 1;
        warn_sparingly(self.faults[kind], message);
    }
}

fn frame_event(tag: String, frame: &Frame, stale: bool) -> EventKind {
    EventKind::Frame {
        tag,
        crc_ok: frame.payload.is_some(),
        payload: frame.payload.as_deref().map(<[u8]>::to_vec),
        sinr_db: hundredths(frame.sinr_db()),
        rssi_dbm: hundredths(to_dbm(frame.rssi_w)),
        harvest_uw_estimated: hundredths(1e6 * frame.harvest_w),
        stale,
    }
}

fn read_event(tag: String, read: &Read, stale: bool) -> EventKind {
    let bank = |wanted| {
        let (_, words) = read.memory.as_ref().filter(|(bank, _)| *bank == wanted)?;
        Some(hex_words(words))
    };
    let on_each_antenna = |figure: fn(&Sample) -> f64| read.signature.iter().map(figure).collect();
    EventKind::Read {
        epc: tag.clone(),
        tag,
        rssi_dbm: on_each_antenna(|value| hundredths(to_dbm(value.norm_sqr().into()))),
        phase_rad: on_each_antenna(|value| (1e3 * f64::from(value.arg())).round() / 1e3),
        sinr_db: hundredths(to_db(read.sinr)),
        clock_error_percent: hundredths(100.0 * read.clock_error),
        together: read.together,
        rn16: read.rn16.map(|rn16| hex_words(&[rn16])),
        tid: bank(Bank::Tid),
        user: bank(Bank::User),
        stale,
    }
}

fn hundredths(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

/// Warns of the first, tenth, hundredth... of a kind. The events have them all.
pub(super) fn warn_sparingly(count: u64, message: impl Display) {
    if count == 10u64.pow(count.ilog10()) {
        tracing::warn!("{message} ({count} so far)");
    }
}
