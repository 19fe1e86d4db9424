//! Keeps the radio supplied with what the link wants to send.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use scatterbeam_dsp::{Sample, Samples};
use scatterbeam_hal::{RadioError, RadioInfo, Time, Transmit};

use super::Progress;
use super::lead::Lead;
use super::queue::NoteSink;
use crate::link::{Note, Orders, Settings, Transmitter};

pub struct TxStage {
    link: Box<dyn Transmitter>,
    orders: triple_buffer::Output<Orders>,
    /// The settings on the air.
    settings: Option<Settings>,
    notes: NoteSink,
    samples: Samples,
    lead: Lead,
    burst_start: Time,
    next: Time,
    sample_rate_hz: f64,
    progress: Arc<Progress>,
}

impl TxStage {
    pub fn new(
        radio: &RadioInfo,
        link: Box<dyn Transmitter>,
        stride: usize,
        lead: Lead,
        orders: triple_buffer::Output<Orders>,
        notes: NoteSink,
        progress: Arc<Progress>,
    ) -> Self {
        let samples = Samples::new(radio.tx_antennas, stride);
        Self {
            link,
            orders,
            settings: None,
            notes,
            samples,
            lead,
            burst_start: 0,
            next: 0,
            sample_rate_hz: radio.sample_rate_hz,
            progress,
        }
    }

    /// Begins a burst on new streams, and returns when it will go on the air.
    pub fn begin(&mut self, radio: &dyn Transmit) -> Time {
        self.begin_from(radio.now() + self.lead.samples())
    }

    fn begin_from(&mut self, earliest: Time) -> Time {
        self.burst_start = self.link.begin(earliest, self.lead.samples());
        self.next = self.burst_start;
        self.next
    }

    /// Writes the next stride if it is due. Otherwise returns how many seconds remain until it is.
    pub fn step(&mut self, radio: &mut dyn Transmit) -> Result<Option<f64>, RadioError> {
        let now = radio.now();
        while let Some(fault) = radio.poll() {
            self.notes.send(Note::Fault { time: now, fault });
            // One stall may be reported many times. Those that come before the new burst is due
            // are of the old one.
            if now + self.lead.least() >= self.burst_start {
                self.lead.grow(now);
                self.begin_from((now + self.lead.samples()).max(self.next + 1));
            }
        }
        self.lead.relax(now);
        self.progress.lead.store(self.lead.samples(), Ordering::Relaxed);
        if let Some(early) = self.next.checked_sub(now + self.lead.samples()) {
            return Ok(Some((early + 1) as f64 / self.sample_rate_hz));
        }
        self.orders.update();
        let orders = self.orders.output_buffer_mut();
        orders.leakage_limit_w = self.progress.leakage_limit_w();
        if self.settings.as_ref() != Some(&orders.settings) {
            self.settings = Some(orders.settings.clone());
            self.notes.send(Note::Settings { time: self.next, settings: orders.settings.clone() });
        }
        if orders.settings.transmit {
            self.link.fill(self.next, orders, &mut self.samples, &mut |note| self.notes.send(note));
        } else {
            self.samples.fill(Sample::ZERO);
        }
        radio.write(self.next, self.samples.all())?;
        self.next += self.samples.len() as Time;
        Ok(None)
    }
}
