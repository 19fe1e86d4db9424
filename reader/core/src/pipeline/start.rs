//! Starts the radio, and starts it again after it has failed.
//!
//! A real radio transmits when it starts, to sound its delay. So it is not started while the
//! transmitter is switched off, and a stop or that switch cancels a start that is under way.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Instant;

use scatterbeam_hal::{Radio, RadioError, Streams};

use super::outage::Outage;
use super::{IsStopped, POLL_PERIOD, Pipeline, RxStage, Shared, Supervisor};
use crate::error::{Error, Result};
use crate::pace::Pace;

impl Pipeline {
    /// The radio's first streams, unless the run is stopped first.
    pub fn start(
        &mut self,
        radio: &mut dyn Radio,
        is_stopped: IsStopped,
        supervisor: &mut dyn Supervisor,
    ) -> Result<Option<Streams>> {
        while !is_stopped() {
            if let Some(outcome) = self.try_start(radio, is_stopped, supervisor)? {
                return Ok(Some(outcome?));
            }
            supervise(&mut self.rx, supervisor)?;
            thread::sleep(POLL_PERIOD);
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
        let is_real = !radio.info().simulated;
        if is_real {
            // It takes seconds to open, in which its tags could not be aged.
            self.rx.lose_tags();
        }
        while let Some(pause_s) = outage.next_pause_s() {
            let began = Instant::now();
            loop {
                self.rx.step_without_radio((outage.silent_s() * rate_hz) as u64);
                supervise(&mut self.rx, supervisor)?;
                if is_stopped() {
                    return Ok(None);
                }
                if self.pace == Pace::LockStep || began.elapsed().as_secs_f64() >= pause_s {
                    break;
                }
                thread::sleep(POLL_PERIOD);
            }
            match self.try_start(radio, is_stopped, supervisor)? {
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
        let mend = if is_held_off(&self.shared, is_real) {
            "it is not started while the transmitter is switched off"
        } else {
            "check its cables and power, and try `scatterbeam doctor`"
        };
        let limit_s = self.retry_limit_s;
        Err(Error::failed(format_args!(
            "the radio did not come back within {limit_s} s: {cause}; {mend}"
        )))
    }

    /// There is no outcome if the start was not allowed, or was cancelled. The supervisor has its
    /// turns meanwhile, whenever the radio asks whether to go on.
    fn try_start(
        &mut self,
        radio: &mut dyn Radio,
        is_stopped: IsStopped,
        supervisor: &mut dyn Supervisor,
    ) -> Result<Option<std::result::Result<Streams, RadioError>>> {
        let is_real = !radio.info().simulated;
        let is_unwanted = || is_stopped() || is_held_off(&self.shared, is_real);
        if is_unwanted() {
            return Ok(None);
        }
        let (turn, failure) =
            (RefCell::new(|| supervise(&mut self.rx, supervisor)), OnceCell::new());
        let (was_cancelled, polled) = (Cell::new(false), Cell::new(Instant::now()));
        let outcome = radio.start_unless(&|| {
            if polled.get().elapsed() >= POLL_PERIOD {
                polled.set(Instant::now());
                if let Err(error) = turn.borrow_mut()() {
                    let _ = failure.set(error);
                }
            }
            was_cancelled.set(was_cancelled.get() || is_unwanted() || failure.get().is_some());
            was_cancelled.get()
        });
        let outcome = (outcome.is_ok() || !was_cancelled.get()).then_some(outcome);
        failure.into_inner().map_or(Ok(outcome), Err)
    }
}

/// Gives the supervisor a turn while nothing streams. A recording that it stops waits for its tap.
fn supervise(rx: &mut RxStage, supervisor: &mut dyn Supervisor) -> Result<()> {
    supervisor.poll()?;
    rx.change_tap();
    Ok(())
}

fn is_held_off(shared: &Shared, is_real: bool) -> bool {
    is_real && shared.switched_off.load(Ordering::Relaxed)
}
