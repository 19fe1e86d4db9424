//! Joins a link to a radio.
//!
//! The same two stages, [`tx`] and [`rx`], are driven either by [`threaded`] against the radio's
//! own clock, or in turn by [`lock_step`], which gives the same output for the same seed.

mod gain;
mod lead;
mod lock_step;
mod outage;
mod priority;
mod queue;
mod rx;
#[cfg(test)]
mod tests;
mod threaded;
mod tx;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use scatterbeam_hal::{Radio, RadioError, Streams};

pub use queue::{Events, events};
pub use rx::{Command, Delivery, Progress};

use self::outage::Outage;
use self::rx::RxStage;
use self::tx::TxStage;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::link::{Link, Orders, Scope};

/// How often the slow side gets a turn in real time.
const ATTEND_PERIOD: Duration = Duration::from_millis(2);
/// An outage is over once new streams have delivered this much signal. A radio that fails again
/// sooner has done no useful work, since the delay and the leakage must first be learned anew.
const RECOVERED_S: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    RealTime,
    /// As fast as the machine goes. Only a radio whose clock waits for the host can run so.
    LockStep,
}

/// The ends of the pipeline that the slow side holds.
pub struct Controls {
    pub orders: triple_buffer::Input<Orders>,
    pub commands: crossbeam_channel::Sender<Command>,
    pub events: Events,
    pub progress: Arc<Progress>,
    pub scope: triple_buffer::Output<Scope>,
}

/// The slow side, which a driver gives regular turns.
pub trait Attendant {
    fn attend(&mut self) -> Result<()>;

    /// The radio has failed, and will be started again.
    fn radio_lost(&mut self, cause: &RadioError);
}

pub struct Pipeline {
    tx: TxStage,
    rx: RxStage,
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
        config: &Config,
        radio: &dyn Radio,
        link: Link,
        orders: &Orders,
        pace: Pace,
    ) -> (Self, Controls) {
        let lead = lead::Lead::new(radio, config.radio.tx_lead_us, link.stride, pace);
        let radio = radio.info();
        let (new_orders, orders) = triple_buffer::triple_buffer(orders);
        let (notes_in, notes) = queue::notes(radio.sample_rate_hz / link.stride as f64);
        let (event_sink, events) = queue::events();
        let (commands, commanded) = crossbeam_channel::bounded(4);
        let progress = Arc::<Progress>::default();
        let tx = TxStage::new(
            radio,
            link.transmitter,
            link.stride,
            lead,
            orders,
            notes_in,
            progress.clone(),
        );
        let rx = RxStage::new(
            radio,
            link.stride,
            Delivery::new(link.receiver, event_sink),
            notes,
            commanded,
            progress.clone(),
        );
        (
            Self {
                tx,
                rx,
                pace,
                realtime_priority: config.radio.realtime_priority,
                retry_limit_s: config.radio.retry_limit_s,
            },
            Controls { orders: new_orders, commands, events, progress, scope: link.scope },
        )
    }

    /// Runs from the radio's first `streams` until `limit` samples of signal have passed, or `stop`
    /// is set. However it ends, the streams are dropped, which silences the radio.
    pub fn run(
        mut self,
        radio: &mut dyn Radio,
        mut streams: Streams,
        limit: Option<u64>,
        stop: &AtomicBool,
        attendant: &mut dyn Attendant,
    ) -> Result<()> {
        self.rx.measure_from(self.tx.begin(streams.tx.as_ref()), limit);
        let recovered = (RECOVERED_S * radio.info().sample_rate_hz) as u64;
        let mut outage = None;
        loop {
            let received_before = self.rx.received;
            let ending = match self.pace {
                Pace::RealTime => threaded::run(&mut self, streams, stop, attendant)?,
                Pace::LockStep => lock_step::run(&mut self, streams, stop, attendant)?,
            };
            let cause = match ending {
                Ending::Done => return Ok(()),
                Ending::Radio(cause @ RadioError::Device(_)) => cause,
                Ending::Radio(other) => return Err(other.into()),
            };
            attendant.radio_lost(&cause);
            if self.rx.received - received_before >= recovered {
                outage = None;
            }
            let outage = outage.get_or_insert_with(|| {
                Outage::new(self.pace, self.rx.last_read, self.retry_limit_s)
            });
            let Some(fresh) = self.restart(radio, outage, cause, stop, attendant)? else {
                return Ok(());
            };
            streams = fresh;
            self.rx.forget_notes();
            self.tx.begin(streams.tx.as_ref());
        }
    }

    /// New streams, unless the run is stopped first.
    fn restart(
        &mut self,
        radio: &mut dyn Radio,
        outage: &mut Outage,
        mut cause: RadioError,
        stop: &AtomicBool,
        attendant: &mut dyn Attendant,
    ) -> Result<Option<Streams>> {
        let rate_hz = radio.info().sample_rate_hz;
        while let Some(pause_s) = outage.next_pause_s() {
            let began = Instant::now();
            loop {
                attendant.attend()?;
                self.rx.obey();
                if stop.load(Ordering::Relaxed) {
                    return Ok(None);
                }
                if self.pace == Pace::LockStep || began.elapsed().as_secs_f64() >= pause_s {
                    break;
                }
                std::thread::sleep(ATTEND_PERIOD);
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
