//! Publishes events to an MQTT broker, at least once each, from a thread of its own.

mod connection;
mod message;
mod outbox;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use scatterbeam_core::{Error, Event, EventSink, Pace, Result};
use serde::Serialize;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::sync::oneshot;

use self::connection::Connection;
use self::message::{Addressing, Message};
use crate::config::output::Mqtt;

/// How long the end of a run waits for the broker to take what is queued.
const GRACE: Duration = Duration::from_secs(3);

pub struct Publisher {
    addressing: Addressing,
    pace: Pace,
    counts: Arc<Counts>,
    worker: Option<Worker>,
}

struct Worker {
    queue: mpsc::Sender<Message>,
    /// Dropping it begins the grace period.
    running: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

#[derive(Default)]
struct Counts {
    /// The two are both false until the first attempt has ended.
    connected: AtomicBool,
    away: AtomicBool,
    offered: AtomicU64,
    published: AtomicU64,
    dropped: AtomicU64,
}

/// Tells how a publisher is doing, from any thread.
#[derive(Clone)]
pub struct MqttMonitor(Arc<Counts>);

#[derive(Clone, Copy, Debug, Serialize)]
pub struct MqttStatus {
    pub connected: bool,
    /// The events that the broker has acknowledged.
    pub published: u64,
    pub dropped: u64,
}

impl Publisher {
    /// A broker that is away is no error: it is tried again for as long as the run lasts.
    pub fn start(config: &Mqtt, pace: Pace) -> Result<Self> {
        let (addressing, counts) = (Addressing::new(config), Arc::<Counts>::default());
        let (queue, queued) = mpsc::channel(config.queue);
        let (running, ended) = oneshot::channel();
        let connection = Connection::new(config, addressing.online_topic(), counts.clone())?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(Error::failed)?;
        let work = move || {
            runtime.block_on(async {
                tokio::select! {
                    () = connection.publish_all(queued) => {}
                    () = async { let _ = ended.await; tokio::time::sleep(GRACE).await } => {}
                }
            });
            // A name look-up may still be under way, and is not waited for.
            runtime.shutdown_background();
        };
        let thread =
            thread::Builder::new().name("mqtt".into()).spawn(work).map_err(Error::failed)?;
        Ok(Self { addressing, pace, counts, worker: Some(Worker { queue, running, thread }) })
    }

    pub fn monitor(&self) -> MqttMonitor {
        MqttMonitor(self.counts.clone())
    }
}

impl MqttMonitor {
    pub fn status(&self) -> MqttStatus {
        MqttStatus {
            connected: self.0.connected.load(Relaxed),
            published: self.0.published.load(Relaxed),
            dropped: self.0.dropped.load(Relaxed),
        }
    }
}

impl EventSink for Publisher {
    /// A full queue loses the record. In lock step a slow broker is waited for, unless it is away.
    fn send(&mut self, event: &Event) {
        let Some(worker) = &self.worker else { return };
        let Some(mut message) = self.addressing.message(event) else { return };
        self.counts.offered.fetch_add(1, Relaxed);
        let may_wait = || self.pace == Pace::LockStep && !self.counts.away.load(Relaxed);
        while let Err(refusal) = worker.queue.try_send(message) {
            match refusal {
                TrySendError::Full(returned) if may_wait() => message = returned,
                _ => {
                    self.counts.dropped.fetch_add(1, Relaxed);
                    return;
                }
            }
            thread::sleep(Duration::from_millis(1));
        }
    }

    fn dropped(&self) -> u64 {
        self.counts.dropped.load(Relaxed)
    }

    /// Gives the broker a moment to take what waits for it. The rest then counts as dropped.
    fn close(&mut self) -> Result<()> {
        let Some(Worker { queue, running, thread }) = self.worker.take() else { return Ok(()) };
        drop((queue, running));
        let _ = thread.join();
        let dropped = self.counts.offered.load(Relaxed) - self.counts.published.load(Relaxed);
        self.counts.dropped.store(dropped, Relaxed);
        if dropped > 0 {
            tracing::warn!("{dropped} events did not reach the MQTT broker");
        }
        Ok(())
    }
}
