//! Two ways to get a run's events.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};

use crate::error::Result;
use crate::event::Event;

/// Is given each event on the thread that runs the reader. A closure is a sink too.
///
/// In lock step the reader waits for it, so it gets every event. In real time it should not wait
/// for anything: while it does, events are dropped and counted, and plans and changes are put off.
/// The radio, the tags' figures, stopping and switching off do not depend on it.
pub trait EventSink: Send {
    /// Takes the next event.
    fn send(&mut self, event: &Event);

    /// Whether it wants events now. They are not made while no sink does.
    fn is_wanted(&self) -> bool {
        true
    }

    /// How many events it has had no room for. They count in the summary's `dropped_events`.
    fn dropped(&self) -> u64 {
        0
    }

    /// Is called once, after the radio has stopped. An error goes into the summary's `failures`.
    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}

impl<F: FnMut(&Event) + Send> EventSink for F {
    fn send(&mut self, event: &Event) {
        self(event);
    }
}

/// A queue of events for another thread. As an iterator it waits for each, and ends with the run.
pub struct Subscription {
    events: Receiver<Event>,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    dropped: AtomicU64,
    is_cancelled: AtomicBool,
}

/// The reader's end of a [`Subscription`].
pub(crate) struct Subscriber {
    events: Sender<Event>,
    state: Arc<State>,
}

impl Subscription {
    pub(crate) fn new(capacity: usize) -> (Self, Subscriber) {
        let (sender, events) = bounded(capacity.max(1));
        let state = Arc::<State>::default();
        (Self { events, state: state.clone() }, Subscriber { events: sender, state })
    }

    /// The next event, if one is waiting.
    pub fn try_next(&mut self) -> Option<Event> {
        self.events.try_recv().ok()
    }

    /// How many events found this queue full.
    pub fn dropped(&self) -> u64 {
        self.state.dropped.load(Relaxed)
    }
}

impl Iterator for Subscription {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.events.recv().ok()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.state.is_cancelled.store(true, Relaxed);
    }
}

impl Subscriber {
    pub fn send(&self, event: &Event) {
        if let Err(TrySendError::Full(_)) = self.events.try_send(event.clone()) {
            self.state.dropped.fetch_add(1, Relaxed);
        }
    }

    pub fn is_cancelled(&self) -> bool {
        self.state.is_cancelled.load(Relaxed)
    }
}
