//! Changes on their way to the air: ordered one at a time, and answered once they are there.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use scatterbeam_hal::Time;

use super::port::Reply;
use crate::messages::TxControl;
use crate::pipeline::Shared;
use crate::settings::{AppliedSettings, Settings};

/// A radio that takes longer than this over a change has stalled, since its lead is at most about a
/// tenth of it. The change still holds.
const ANSWER_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct PendingChanges(VecDeque<PendingChange>);

pub struct PendingChange {
    number: u64,
    ordered: Instant,
    pub settings: Settings,
    pub on_air: Option<Time>,
    pub reply: Reply<AppliedSettings>,
}

impl PendingChanges {
    pub fn order(
        &mut self,
        settings: Settings,
        reply: Reply<AppliedSettings>,
        control: &mut TxControl,
    ) {
        // Until the next plan, pilots at their old power could leave nothing for the beam.
        control.pilots.power_w *= settings.pilot_scale(control.settings.tx_power_w);
        control.settings = settings.clone();
        control.change += 1;
        let number = control.change;
        self.0.push_back(PendingChange {
            number,
            ordered: Instant::now(),
            settings,
            on_air: None,
            reply,
        });
    }

    /// Whether the transmitter has taken the last change. The next would otherwise replace it.
    pub fn is_ready(&self) -> bool {
        self.0.back().is_none_or(|last| last.on_air.is_some())
    }

    /// Takes out the changes that the receiver, now at `received`, has reached, that timed out, or
    /// that a later one replaced before the run began.
    pub fn take_due(&mut self, shared: &Shared, received: Time) -> Vec<PendingChange> {
        if let Some(last) = self.0.back_mut() {
            last.on_air = last.on_air.or_else(|| shared.on_air(last.number));
        }
        let latest = self.0.back().map(|last| last.number);
        let is_due = |change: &&PendingChange| {
            let is_superseded = change.on_air.is_none() && Some(change.number) != latest;
            is_superseded
                || change.on_air.is_some_and(|time| time <= received)
                || change.ordered.elapsed() > ANSWER_TIMEOUT
        };
        let due = self.0.iter().take_while(is_due).count();
        self.0.drain(..due).collect()
    }
}
