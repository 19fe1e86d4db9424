//! How far ahead of the radio's clock the transmitter writes.
//!
//! A short lead makes the beam follow the tags sooner. A long one rides out a busy host.

use scatterbeam_hal::{Radio, Time};

use crate::pace::Pace;

/// The allowance for the host that a real-time run starts with, and the most that it grows to.
const FIRST_MARGIN_S: f64 = 4e-3;
const LARGEST_MARGIN_S: f64 = 60e-3;
/// After each stretch of this length without a fault, it shrinks by a tenth.
const CALM_S: f64 = 1.0;

pub struct Lead {
    /// What the radio itself needs.
    least: Time,
    margin: Time,
    first_margin: Time,
    largest_margin: Time,
    calm: Time,
    changed: Time,
}

impl Lead {
    pub fn new(
        radio: &dyn Radio,
        configured_us: Option<f64>,
        buffer_len: usize,
        pace: Pace,
    ) -> Self {
        let (max_lead, radio) = (radio.max_lead(), radio.info());
        let samples = |seconds: f64| (seconds * radio.sample_rate_hz) as Time;
        let wanted = match (pace, configured_us) {
            (_, Some(lead_us)) => samples(lead_us * 1e-6).saturating_sub(radio.least_lead),
            (Pace::RealTime, None) => samples(FIRST_MARGIN_S),
            (Pace::LockStep, None) => 0,
        };
        // A write reaches a buffer past the lead, and all of it must fit the radio's queue.
        let buffer_len = buffer_len as Time;
        let room =
            max_lead.map_or(Time::MAX, |max| max.saturating_sub(radio.least_lead + buffer_len));
        // Between two turns of the transmitter the clock moves on by a buffer.
        let margin = wanted.min(room).max(buffer_len);
        if configured_us.is_some() && margin < wanted {
            let lead_us = 1e6 * (radio.least_lead + margin) as f64 / radio.sample_rate_hz;
            tracing::warn!(
                "radio.tx_lead_us is more than the radio's transmit queue holds, so the lead is \
                 {lead_us:.0} us; lower it, or leave it out"
            );
        }
        let largest_margin = match pace {
            Pace::RealTime => samples(LARGEST_MARGIN_S).max(2 * margin).min(room).max(margin),
            // A clock that waits for the host has no fault that a longer lead would mend.
            Pace::LockStep => margin,
        };
        Self {
            least: radio.least_lead,
            margin,
            first_margin: margin,
            largest_margin,
            calm: samples(CALM_S),
            changed: 0,
        }
    }

    pub fn least(&self) -> Time {
        self.least
    }

    pub fn samples(&self) -> Time {
        self.least + self.margin
    }

    pub fn grow(&mut self, now: Time) {
        (self.margin, self.changed) = ((self.margin * 3 / 2).min(self.largest_margin), now);
    }

    pub fn relax(&mut self, now: Time) {
        if now.abs_diff(self.changed) >= self.calm {
            (self.margin, self.changed) = ((self.margin * 9 / 10).max(self.first_margin), now);
        }
    }
}
