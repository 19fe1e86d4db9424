//! Joins a link to a radio.
//!
//! The same two stages, [`tx`] and [`rx`], are driven either by [`threaded`] against the radio's
//! own clock, or in turn by [`lock_step`], which gives the same output for the same seed.

mod lead;
mod lock_step;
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

use scatterbeam_hal::{Radio, RadioError, RadioInfo, Streams};

pub use queue::{Events, events};
pub use rx::{Command, Delivery, Progress};

use self::rx::RxStage;
use self::tx::TxStage;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::link::{Link, Orders, Scope};

/// A radio that failed is tried again this often, for this long.
const RETRY_PERIOD: Duration = Duration::from_millis(20);
const RETRY_LIMIT: Duration = Duration::from_secs(60);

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
}

/// Why the streams ended.
enum Ending {
    Done,
    Radio(RadioError),
}

impl Pipeline {
    pub fn new(
        config: &Config,
        radio: &RadioInfo,
        link: Link,
        orders: &Orders,
        pace: Pace,
    ) -> (Self, Controls) {
        let (new_orders, orders) = triple_buffer::triple_buffer(orders);
        let (notes_in, notes) = queue::notes(radio.sample_rate_hz / link.stride as f64);
        let (event_sink, events) = queue::events();
        let (commands, commanded) = crossbeam_channel::bounded(4);
        let progress = Arc::<Progress>::default();
        let lead = lead::Lead::new(radio, config.radio.tx_lead_us, link.stride, pace);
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
            Self { tx, rx, pace, realtime_priority: config.radio.realtime_priority },
            Controls { orders: new_orders, commands, events, progress, scope: link.scope },
        )
    }

    /// Runs until `limit` samples of signal have passed, or `stop` is set. However it ends, the
    /// streams are dropped, which silences the radio.
    pub fn run(
        mut self,
        radio: &mut dyn Radio,
        limit: Option<u64>,
        stop: &AtomicBool,
        attendant: &mut dyn Attendant,
    ) -> Result<()> {
        let mut streams = radio.start()?;
        self.rx.measure_from(self.tx.begin(streams.tx.as_ref()), limit);
        loop {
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
            let Some(fresh) = self.restart(radio, stop, attendant)? else { return Ok(()) };
            streams = fresh;
            self.rx.forget_notes();
            self.tx.begin(streams.tx.as_ref());
        }
    }

    /// New streams, unless the run is stopped first.
    fn restart(
        &self,
        radio: &mut dyn Radio,
        stop: &AtomicBool,
        attendant: &mut dyn Attendant,
    ) -> Result<Option<Streams>> {
        let began = Instant::now();
        while !stop.load(Ordering::Relaxed) {
            match radio.start() {
                Ok(streams) => return Ok(Some(streams)),
                Err(cause) if began.elapsed() > RETRY_LIMIT => {
                    return Err(Error::failed(format_args!(
                        "the radio did not come back within {RETRY_LIMIT:?}: {cause}"
                    )));
                }
                Err(_) if self.pace == Pace::RealTime => std::thread::sleep(RETRY_PERIOD),
                Err(_) => {}
            }
            attendant.attend()?;
        }
        Ok(None)
    }
}
