//! Keeps the radio supplied with what the link wants to send.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use scatterbeam_dsp::{Sample, Samples};
use scatterbeam_hal::{RadioError, RadioInfo, Time, Transmit};

use super::lead::Lead;
use super::records::RecordSender;
use super::shared::Shared;
use crate::link::Transmitter;
use crate::messages::{TxControl, TxRecord};
use crate::settings::Settings;

pub struct TxStage {
    link: Box<dyn Transmitter>,
    control: triple_buffer::Output<TxControl>,
    /// The settings on the air.
    settings: Option<Settings>,
    settings_since: Time,
    records: RecordSender,
    samples: Samples,
    lead: Lead,
    burst_start: Time,
    next: Time,
    sample_rate_hz: f64,
    shared: Arc<Shared>,
}

impl TxStage {
    pub fn new(
        radio: &RadioInfo,
        link: Box<dyn Transmitter>,
        buffer_len: usize,
        lead: Lead,
        control: triple_buffer::Output<TxControl>,
        records: RecordSender,
        shared: Arc<Shared>,
    ) -> Self {
        let samples = Samples::new(radio.tx_antennas, buffer_len);
        Self {
            link,
            control,
            settings: None,
            settings_since: 0,
            records,
            samples,
            lead,
            burst_start: 0,
            next: 0,
            sample_rate_hz: radio.sample_rate_hz,
            shared,
        }
    }

    /// Begins a burst on new streams, and returns when it will go on the air.
    pub fn begin(&mut self, radio: &dyn Transmit) -> Time {
        self.begin_from(radio.now() + self.lead.samples())
    }

    fn begin_from(&mut self, earliest: Time) -> Time {
        self.link.set_lead(self.lead.samples());
        self.burst_start = self.link.begin(earliest);
        self.next = self.burst_start;
        self.next
    }

    /// Writes the next buffer if it is due. Otherwise returns how many seconds remain until it is.
    pub fn step(&mut self, radio: &mut dyn Transmit) -> Result<Option<f64>, RadioError> {
        let now = radio.now();
        while let Some(fault) = radio.poll() {
            self.records.send(TxRecord::Fault { time: now, fault });
            // One stall may be reported many times. Those that come before the new burst is due
            // are of the old one.
            if now + self.lead.least() >= self.burst_start {
                self.lead.grow(now);
                self.begin_from((now + self.lead.samples()).max(self.next + 1));
            }
        }
        self.lead.relax(now);
        self.link.set_lead(self.lead.samples());
        self.shared.lead.store(self.lead.samples(), Ordering::Relaxed);
        if let Some(early) = self.next.checked_sub(now + self.lead.samples()) {
            return Ok(Some((early + 1) as f64 / self.sample_rate_hz));
        }
        self.records.send_held();
        let mut control = self.control.read().clone();
        control.leakage_limit_w = self.shared.leakage_limit_w();
        control.settings.transmit &= !self.shared.switched_off.load(Ordering::Relaxed);
        if self.settings.as_ref() != Some(&control.settings) {
            self.settings = Some(control.settings.clone());
            self.settings_since = self.next;
            let settings = control.settings.clone();
            self.records.send(TxRecord::Settings { time: self.next, settings });
        }
        self.shared.acknowledge(control.change, self.settings_since);
        if control.settings.transmit {
            self.link.fill(self.next, &control, &mut self.samples, &mut |record| {
                self.records.send(record)
            });
        } else {
            self.samples.fill(Sample::ZERO);
        }
        self.shared.lost_records.store(self.records.lost, Ordering::Relaxed);
        radio.write(self.next, self.samples.all())?;
        self.next += self.samples.len() as Time;
        Ok(None)
    }
}
