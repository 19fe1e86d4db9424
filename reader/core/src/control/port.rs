//! Where handles leave requests for the control thread, and find its latest snapshot.
//!
//! Each lock here is held only to copy or to queue, and none is taken on the sample path.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::snapshot::Snapshot;
use crate::error::{Error, Result};
use crate::params::Setup;
use crate::pipeline::Shared;
use crate::recording::Recording;
use crate::settings::{AppliedSettings, Change, Settings};
use crate::sink::Subscriber;

/// The requests that may wait: about a second of them, at one for each transmit lead.
const MAX_QUEUED: usize = 128;

/// Is called with the answer, or dropped if the run ends first.
pub type Reply<T> = Box<dyn FnOnce(T) + Send>;

#[allow(clippy::large_enum_variant, reason = "requests are few")]
pub enum Request {
    Change(Settings, Reply<AppliedSettings>),
    /// Only one recording runs at a time; the caller sees to that.
    StartRecording(Recording, Reply<()>),
    /// Answered with the recording, whose end the caller then waits for.
    StopRecording(Reply<Option<Recording>>),
}

pub struct ControlPort {
    pub setup: Setup,
    pub is_stopped: AtomicBool,
    shared: Arc<Shared>,
    inbox: Mutex<Inbox>,
    snapshot: Mutex<Arc<Snapshot>>,
}

struct Inbox {
    /// As they will be once every request has been served.
    settings: Settings,
    requests: VecDeque<Request>,
    subscribers: Vec<Subscriber>,
    is_closed: bool,
}

impl ControlPort {
    pub fn new(setup: Setup, shared: Arc<Shared>, first: Snapshot) -> Self {
        let inbox = Inbox {
            settings: first.control.settings.clone(),
            requests: VecDeque::new(),
            subscribers: Vec::new(),
            is_closed: false,
        };
        let snapshot = Mutex::new(Arc::new(first));
        Self {
            setup,
            is_stopped: AtomicBool::new(false),
            shared,
            inbox: Mutex::new(inbox),
            snapshot,
        }
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        lock(&self.snapshot).clone()
    }

    /// Checks a change whole, and queues it. Switching off takes effect here and now.
    pub fn change(&self, change: &Change, reply: Reply<AppliedSettings>) -> Result<()> {
        let tags = self.snapshot().status.tags.len();
        let mut inbox = lock(&self.inbox);
        let settings = change.applied_to(&inbox.settings, &self.setup, tags)?;
        let switches_off = inbox.settings.transmit && !settings.transmit;
        inbox.push(Request::Change(settings.clone(), reply), switches_off)?;
        self.shared.switched_off.store(!settings.transmit, Relaxed);
        inbox.settings = settings;
        Ok(())
    }

    pub fn request(&self, request: Request) -> Result<()> {
        lock(&self.inbox).push(request, false)
    }

    pub fn subscribe(&self, subscriber: Subscriber) {
        let mut inbox = lock(&self.inbox);
        if !inbox.is_closed {
            inbox.subscribers.push(subscriber);
        }
    }

    pub(super) fn publish(&self, snapshot: Snapshot) {
        *lock(&self.snapshot) = Arc::new(snapshot);
    }

    pub(super) fn take_subscribers(&self) -> Vec<Subscriber> {
        std::mem::take(&mut lock(&self.inbox).subscribers)
    }

    pub(super) fn next_request(&self) -> Option<Request> {
        lock(&self.inbox).requests.pop_front()
    }

    /// Drops what is waiting, which tells those who asked, and refuses whatever comes later.
    pub(super) fn close(&self) {
        let mut inbox = lock(&self.inbox);
        inbox.is_closed = true;
        inbox.requests.clear();
        inbox.subscribers.clear();
    }
}

impl Inbox {
    fn push(&mut self, request: Request, is_urgent: bool) -> Result<()> {
        if self.is_closed {
            return Err(Error::failed("the reader has stopped"));
        }
        if self.requests.len() >= MAX_QUEUED && !is_urgent {
            return Err(Error::failed("the reader is busy with earlier requests; try again"));
        }
        self.requests.push_back(request);
        Ok(())
    }
}

/// No value here is ever left half changed, so a panic elsewhere spoils none.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
