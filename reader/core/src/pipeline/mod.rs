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
mod start;
#[cfg(test)]
mod tests;
mod threaded;
mod tx;

use std::sync::Arc;
use std::time::Duration;

use scatterbeam_hal::{Radio, RadioError, Streams};

pub use delivery::{Delivery, RxOutput, RxState};
pub use gain::MAX_LEAKAGE_SHARE;
pub use rx::TapChange;
pub use shared::Shared;

use self::lead::Lead;
use self::outage::{Outage, Streamed};
use self::rx::RxStage;
use self::signal_clock::SignalClock;
use self::tx::TxStage;
use crate::error::Result;
use crate::link::Link;
use crate::messages::{Scope, TxControl};
use crate::pace::Pace;
use crate::params::Setup;

/// How often the supervisor gets a turn in real time.
const POLL_PERIOD: Duration = Duration::from_millis(2);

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
        let mut outage = Outage::new(self.pace, self.retry_limit_s);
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
            outage.add_failure(Streamed {
                seconds: (self.rx.received - received_before) as f64 / radio.info().sample_rate_hz,
                last_read: self.rx.last_read,
                was_usable: self.rx.is_usable(),
            });
            let Some(fresh) = self.restart(radio, &mut outage, cause, is_stopped, supervisor)?
            else {
                return Ok(());
            };
            streams = fresh;
            self.rx.reset();
            self.tx.begin(streams.tx.as_ref());
        }
    }
}
