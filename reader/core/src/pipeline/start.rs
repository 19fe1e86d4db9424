//! Starts the radio, and starts it again after it has failed.
//!
//! A real radio transmits when it starts, to sound its delay. So it is not started while the
//! transmitter is switched off, and a stop or that switch cancels a start that is under way.

use std::sync::atomic::Ordering;
use std::thread;
use std::time::Instant;

use scatterbeam_hal::{Radio, RadioError, Streams};

use super::outage::Outage;
use super::{IsStopped, POLL_PERIOD, Pipeline, Supervisor};
use crate::error::{Error, Result};
use crate::pace::Pace;

impl Pipeline {
    /// The radio's first streams, unless the run is stopped first.
    pub fn start(&self, radio: &mut dyn Radio, is_stopped: IsStopped) -> Result<Option<Streams>> {
        while !is_stopped() {
            match self.try_start(radio, is_stopped) {
                Some(outcome) => return Ok(Some(outcome?)),
                None => thread::sleep(POLL_PERIOD),
            }
        }
        Ok(None)
    }

    /// New streams, unless the run is stopped first.
    pub(super) fn restart(
        &mut self,
        radio: &mut dyn Radio,
        outage: &mut Outage,
        mut cause: RadioError,
        is_stopped: IsStopped,
        supervisor: &mut dyn Supervisor,
    ) -> Result<Option<Streams>> {
        let rate_hz = radio.info().sample_rate_hz;
        while let Some(pause_s) = outage.next_pause_s() {
            let began = Instant::now();
            loop {
                self.rx.step_without_radio((outage.silent_s() * rate_hz) as u64);
                supervisor.poll()?;
                if is_stopped() {
                    return Ok(None);
                }
                if self.pace == Pace::LockStep || began.elapsed().as_secs_f64() >= pause_s {
                    break;
                }
                thread::sleep(POLL_PERIOD);
            }
            match self.try_start(radio, is_stopped) {
                Some(Ok(mut streams)) => {
                    if self.pace == Pace::LockStep {
                        let passed = self.rx.idle(streams.rx.as_mut(), (pause_s * rate_hz) as u64);
                        outage.add_signal(passed as f64 / rate_hz);
                    }
                    return Ok(Some(streams));
                }
                Some(Err(error)) => cause = error,
                None => {}
            }
        }
        let mend = if self.is_held_off(radio) {
            "it is not started while the transmitter is switched off"
        } else {
            "check its cables and power, and try `scatterbeam doctor`"
        };
        let limit_s = self.retry_limit_s;
        Err(Error::failed(format_args!(
            "the radio did not come back within {limit_s} s: {cause}; {mend}"
        )))
    }

    /// There is no outcome if the start was not allowed, or was cancelled.
    fn try_start(
        &self,
        radio: &mut dyn Radio,
        is_stopped: IsStopped,
    ) -> Option<std::result::Result<Streams, RadioError>> {
        let (sounds, switched_off) = (!radio.info().simulated, &self.shared.switched_off);
        let was_cancelled = std::cell::Cell::new(false);
        let is_cancelled = || {
            let is_cancelled = is_stopped() || sounds && switched_off.load(Ordering::Relaxed);
            was_cancelled.set(was_cancelled.get() || is_cancelled);
            is_cancelled
        };
        if is_cancelled() {
            return None;
        }
        let outcome = radio.start_unless(&is_cancelled);
        (outcome.is_ok() || !was_cancelled.get()).then_some(outcome)
    }

    fn is_held_off(&self, radio: &dyn Radio) -> bool {
        !radio.info().simulated && self.shared.switched_off.load(Ordering::Relaxed)
    }
}
