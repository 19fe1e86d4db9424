//! Gives each stage a thread, and keeps the supervisor in the caller's.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, Builder, Scope, ScopedJoinHandle};
use std::time::Duration;

use scatterbeam_hal::{RadioError, Streams};

use super::{Ending, IsStopped, POLL_PERIOD, Pipeline, Supervisor, priority};
use crate::error::{Error, Result};

/// The longest that the transmit thread sleeps, and so the longest that it takes to notice a stop.
const LONGEST_SLEEP_S: f64 = 5e-3;

/// Halts every thread when one ends, by whatever way out.
struct HaltOnDrop<'a>(&'a AtomicBool);

impl Drop for HaltOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

type Outcome = std::result::Result<(), RadioError>;

pub fn run(
    Pipeline { tx, rx, realtime_priority, .. }: &mut Pipeline,
    streams: Streams,
    is_stopped: IsStopped,
    supervisor: &mut dyn Supervisor,
) -> Result<Ending> {
    let Streams { tx: mut radio_tx, rx: mut radio_rx } = streams;
    let realtime_priority = *realtime_priority;
    let halt = &AtomicBool::new(false);
    // Each thread asks for itself, so that a supervisor stuck in a sink cannot keep the radio on.
    let running = move || !halt.load(Ordering::Relaxed) && !is_stopped();
    thread::scope(|scope| {
        let guard = HaltOnDrop(halt);
        let transmitting = spawn(scope, "transmit", halt, move || {
            priority::ask(realtime_priority, priority::TRANSMIT);
            while running() {
                if let Some(wait_s) = tx.step(radio_tx.as_mut())? {
                    thread::sleep(Duration::from_secs_f64(wait_s.min(LONGEST_SLEEP_S)));
                }
            }
            Ok(())
        })?;
        let receiving = spawn(scope, "receive", halt, move || {
            priority::ask(realtime_priority, priority::RECEIVE);
            while running() && rx.step(radio_rx.as_mut())? {}
            Ok(())
        })?;
        while running() {
            supervisor.poll()?;
            thread::sleep(POLL_PERIOD);
        }
        drop(guard);
        let (sent, received) = (join(transmitting), join(receiving));
        Ok(received?.and(sent?).map_or_else(Ending::Radio, |()| Ending::Done))
    })
}

fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    name: &str,
    halt: &'scope AtomicBool,
    work: impl FnOnce() -> Outcome + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, Outcome>> {
    let guarded = move || {
        let _guard = HaltOnDrop(halt);
        work()
    };
    let spawned = Builder::new().name(name.into()).spawn_scoped(scope, guarded);
    spawned.map_err(|error| Error::failed(format_args!("cannot start the {name} thread: {error}")))
}

fn join(thread: ScopedJoinHandle<Outcome>) -> Result<Outcome> {
    let name = thread.thread().name().unwrap_or_default().to_owned();
    thread.join().map_err(|_| {
        Error::failed(format_args!("the {name} thread died, and the radio was stopped"))
    })
}
