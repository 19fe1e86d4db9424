//! Keeps the receivers out of clipping: by a limit on the beam's leakage and, where that limit
//! would hem in most beams, by lowering their gain.

use crossbeam_channel::Sender;
use scatterbeam_hal::{RadioInfo, Time};

use crate::link::Health;
use crate::pipeline::Command;

/// The share of full scale that leakage may fill. The rest is for ringing and for error.
const LEAKAGE_SHARE: f64 = 0.55;
/// The gain goes down when a beam that took no care would fill this share on average.
const CROWDED_SHARE: f64 = 0.25;
const STEP_DB: f64 = 3.0;
/// How long the leakage estimate is given to settle after a step.
const SETTLE_S: f64 = 0.015;

pub struct GainControl {
    full_scale_w: Option<f64>,
    /// No step is taken before this time.
    hold_until: Time,
    settle: Time,
}

impl GainControl {
    pub fn new(radio: &RadioInfo) -> Self {
        Self {
            full_scale_w: radio.rx_full_scale_w,
            hold_until: 0,
            settle: (SETTLE_S * radio.sample_rate_hz) as Time,
        }
    }

    pub fn leakage_limit_w(&self) -> Option<f64> {
        self.full_scale_w.map(|power_w| LEAKAGE_SHARE * power_w)
    }

    pub fn watch(&mut self, health: &Health, tx_power_w: f64, commands: &Sender<Command>) {
        let crowded = self
            .full_scale_w
            .is_some_and(|power_w| health.leakage_gain * tx_power_w > CROWDED_SHARE * power_w);
        if crowded
            && health.time >= self.hold_until
            && commands.try_send(Command::LowerGain { db: STEP_DB }).is_ok()
        {
            self.hold_until = Time::MAX;
        }
    }

    /// Takes the radio's answer. One that can go no lower is not asked again.
    pub fn lowered(&mut self, time: Time, full_scale_w: Option<f64>) {
        if full_scale_w.is_some() {
            (self.full_scale_w, self.hold_until) = (full_scale_w, time + self.settle);
        }
    }
}
