//! Joins a link to a radio.
//!
//! The same two stages, [`tx`] and [`rx`], are driven either by [`threaded`] against the radio's
//! own clock, or in turn by [`lock_step`], which gives the same output for the same seed.

mod delivery;
mod gain;
mod lead;
mod lock_step;
mod outage;
mod priority;
mod records;
mod rx;
mod shared;
mod signal_clock;
#[cfg(test)]
mod tests;
mod threaded;
mod tx;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use scatterbeam_hal::{Radio, RadioError, Streams};

pub use delivery::{Delivery, RxOutput, RxState};
pub use gain::MAX_LEAKAGE_SHARE;
pub use rx::TapChange;
pub use shared::Shared;

use self::lead::Lead;
use self::outage::Outage;
use self::rx::RxStage;
use self::signal_clock::SignalClock;
use self::tx::TxStage;
use crate::error::{Error, Result};
use crate::link::Link;
use crate::messages::{Scope, TxControl};
use crate::pace::Pace;
use crate::params::Setup;

/// How often the supervisor gets a turn in real time.
const POLL_PERIOD: Duration = Duration::from_millis(2);
/// An outage is over once new streams have delivered this much signal. A radio that fails again
/// sooner has done no useful work, since the delay and the leakage must first be learned anew.
const RECOVERED_S: f64 = 0.02;

/// Whether the run is to end. Every thread asks for itself.
pub type IsStopped<'a> = &'a (dyn Fn() -> bool + Sync);

/// The ends of the pipeline that the control thread holds.
pub struct Endpoints {
    pub control: triple_buffer::Input<TxControl>,
    pub taps: rtrb::Producer<TapChange>,
    pub rx: RxOutput,
    pub shared: Arc<Shared>,
    pub scope: triple_buffer::Output<Scope>,
}

/// The control thread's work, to which a driver gives regular turns.
pub trait Supervisor {
    fn poll(&mut self) -> Result<()>;

    /// The radio has failed, and will be started again.
    fn radio_lost(&mut self, cause: &RadioError);
}

pub struct Pipeline {
    tx: TxStage,
    rx: RxStage,
    shared: Arc<Shared>,
    pace: Pace,
    realtime_priority: bool,
    retry_limit_s: f64,
}

/// Why the streams ended.
enum Ending {
    Done,
    Radio(RadioError),
}

impl Pipeline {
    pub fn new(
        setup: &Setup,
        radio: &dyn Radio,
        link: Link,
        control: &TxControl,
        pace: Pace,
    ) -> (Self, Endpoints) {
        let Link { transmitter, receiver, buffer_len, presence_rule, scope } = link;
        let (info, shared) = (&setup.info, Arc::<Shared>::default());
        let lead = Lead::new(radio, setup.radio.tx_lead_us, buffer_len, pace);
        let (control, controlled) = triple_buffer::triple_buffer(control);
        let (sender, records) = records::queue(info.sample_rate_hz / buffer_len as f64);
        // One recording starts and stops before the next can.
        let (taps, tap_changes) = rtrb::RingBuffer::new(2);
        let (delivery, rx) = Delivery::new(setup, receiver, presence_rule);
        let pipeline = Self {
            tx: TxStage::new(
                info,
                transmitter,
                buffer_len,
                lead,
                controlled,
                sender,
                shared.clone(),
            ),
            rx: RxStage::new(info, buffer_len, delivery, records, tap_changes, shared.clone()),
            shared: shared.clone(),
            pace,
            realtime_priority: setup.radio.realtime_priority,
            retry_limit_s: setup.radio.retry_limit_s,
        };
        (pipeline, Endpoints { control, taps, rx, shared, scope })
    }

    /// Runs from the radio's first `streams` until `limit` samples of signal have passed, or it is
    /// stopped. However it ends, the streams are dropped, which silences the radio.
    pub fn run(
        mut self,
        radio: &mut dyn Radio,
        streams: Streams,
        limit: Option<u64>,
        is_stopped: IsStopped,
        supervisor: &mut dyn Supervisor,
    ) -> Result<()> {
        self.rx.clock = SignalClock::new(self.tx.begin(streams.tx.as_ref()), limit);
        let outcome = self.drive(radio, streams, is_stopped, supervisor);
        self.rx.delivery.publish();
        outcome
    }

    fn drive(
        &mut self,
        radio: &mut dyn Radio,
        mut streams: Streams,
        is_stopped: IsStopped,
        supervisor: &mut dyn Supervisor,
    ) -> Result<()> {
        let recovered = (RECOVERED_S * radio.info().sample_rate_hz) as u64;
        let mut outage = None;
        loop {
            let received_before = self.rx.received;
            let ending = match self.pace {
                Pace::RealTime => threaded::run(self, streams, is_stopped, supervisor)?,
                Pace::LockStep => lock_step::run(self, streams, is_stopped, supervisor)?,
            };
            let cause = match ending {
                Ending::Done => return Ok(()),
                Ending::Radio(cause @ RadioError::Device(_)) => cause,
                Ending::Radio(other) => return Err(other.into()),
            };
            supervisor.radio_lost(&cause);
            if self.rx.received - received_before >= recovered {
                outage = None;
            }
            let outage = outage.get_or_insert_with(|| {
                Outage::new(self.pace, self.rx.last_read, self.retry_limit_s)
            });
            let Some(fresh) = self.restart(radio, outage, cause, is_stopped, supervisor)? else {
                return Ok(());
            };
            streams = fresh;
            self.rx.reset();
            self.tx.begin(streams.tx.as_ref());
        }
    }

    /// New streams, unless the run is stopped first.
    fn restart(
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
                self.rx.step_without_radio((outage.seconds() * rate_hz) as u64);
                supervisor.poll()?;
                if is_stopped() {
                    return Ok(None);
                }
                // A real radio sounds its delay when it starts, which is a transmission.
                let is_held =
                    !radio.info().simulated && self.shared.switched_off.load(Ordering::Relaxed);
                let is_due =
                    self.pace == Pace::LockStep || began.elapsed().as_secs_f64() >= pause_s;
                if is_due && !is_held {
                    break;
                }
                std::thread::sleep(POLL_PERIOD);
            }
            match radio.start() {
                Ok(mut streams) => {
                    if self.pace == Pace::LockStep {
                        let passed = self.rx.idle(streams.rx.as_mut(), (pause_s * rate_hz) as u64);
                        outage.add_signal(passed as f64 / rate_hz);
                    }
                    return Ok(Some(streams));
                }
                Err(error) => cause = error,
            }
        }
        Err(Error::failed(format_args!(
            "the radio did not come back within {} s: {cause}; check its cables and power, and \
             try `scatterbeam doctor`",
            self.retry_limit_s
        )))
    }
}
