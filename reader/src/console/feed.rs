//! Brings events from the reader to every stream. Each is serialised once, and only if wanted.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use scatterbeam_core::{Event, EventSink};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast, oneshot, watch};
use tokio::time::{MissedTickBehavior, interval};

use crate::outputs::Line;

pub const MAX_STREAMS: usize = 32;
const QUEUED_RECORDS: usize = 8192;
/// A stream may fall this many batches behind. These two bound what slow clients can hold.
const KEPT_BATCHES: usize = 128;
const BATCH_RECORDS: usize = 256;
const BATCH_PERIOD: Duration = Duration::from_millis(20);
const VIEW_PERIOD: Duration = Duration::from_millis(100);

/// The reader's end.
pub struct Feed {
    queue: Sender<Event>,
    log: broadcast::Sender<Arc<Batch>>,
    overflowed: Arc<AtomicU64>,
}

pub struct Batch {
    /// How many records came before these, lost ones included.
    pub first: u64,
    pub lines: Vec<Line>,
}

pub struct Hub {
    queued: Receiver<Event>,
    overflowed: Arc<AtomicU64>,
    /// The event log.
    pub log: broadcast::Sender<Arc<Batch>>,
    /// Of these a slow stream gets only the newest.
    pub status: broadcast::Sender<Arc<str>>,
    pub scope: broadcast::Sender<Arc<str>>,
    permits: Arc<Semaphore>,
    closed: watch::Sender<bool>,
}

/// Tells that the last batch has been sent.
#[derive(Clone)]
pub struct Closed(watch::Receiver<bool>);

impl Closed {
    pub async fn wait(&mut self) {
        // An error means that the hub has gone, which is as final.
        let _ = self.0.wait_for(|&is_closed| is_closed).await;
    }
}

impl EventSink for Feed {
    fn is_wanted(&self) -> bool {
        self.log.receiver_count() > 0
    }

    fn send(&mut self, event: &Event) {
        if self.queue.try_send(event.clone()).is_err() {
            self.overflowed.fetch_add(1, Relaxed);
        }
    }
}

impl Hub {
    pub fn new() -> (Self, Feed) {
        let (queue, queued) = bounded(QUEUED_RECORDS);
        let hub = Self {
            queued,
            overflowed: Arc::default(),
            log: broadcast::Sender::new(KEPT_BATCHES),
            status: broadcast::Sender::new(1),
            scope: broadcast::Sender::new(1),
            permits: Semaphore::new(MAX_STREAMS).into(),
            closed: watch::Sender::new(false),
        };
        let feed = Feed { queue, log: hub.log.clone(), overflowed: hub.overflowed.clone() };
        (hub, feed)
    }

    /// A permit for one more stream, if there is one.
    pub fn admit(&self) -> Option<OwnedSemaphorePermit> {
        self.permits.clone().try_acquire_owned().ok()
    }

    pub fn streams(&self) -> usize {
        MAX_STREAMS - self.permits.available_permits()
    }

    pub fn closed(&self) -> Closed {
        Closed(self.closed.subscribe())
    }

    /// Runs until the reader has `ended`, and then sends what is left and closes the streams.
    pub(super) async fn distribute(&self, send_views: impl Fn(), mut ended: oneshot::Receiver<()>) {
        let [mut batches, mut views] = [BATCH_PERIOD, VIEW_PERIOD].map(|period| {
            let mut timer = interval(period);
            timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
            timer
        });
        let mut count = 0;
        loop {
            tokio::select! {
                _ = batches.tick() => self.send_batches(&mut count).await,
                _ = views.tick() => send_views(),
                _ = &mut ended => break,
            }
        }
        self.send_batches(&mut count).await;
        // An empty batch tells of records that were lost after the last full one.
        let _ = self.log.send(Arc::new(Batch { first: count, lines: Vec::new() }));
        self.closed.send_replace(true);
    }

    async fn send_batches(&self, count: &mut u64) {
        for _ in 0..self.queued.len().div_ceil(BATCH_RECORDS) {
            let events = self.queued.try_iter().take(BATCH_RECORDS);
            let lines: Vec<_> = events.filter_map(|event| Line::new(&event).ok()).collect();
            let first = *count;
            *count += lines.len() as u64;
            let _ = self.log.send(Arc::new(Batch { first, lines }));
            // A change that has just come in goes first.
            tokio::task::yield_now().await;
        }
        *count += self.overflowed.swap(0, Relaxed);
    }
}
