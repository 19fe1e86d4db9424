//! The bounded queues that leave the sample path. A full one loses something, and never blocks.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};
use scatterbeam_hal::Time;

use crate::link::{Event, Note};

const EVENTS: usize = 8192;
/// Notes wait for as long as the transmit lead and the receive buffer last together.
const NOTES_S: f64 = 0.7;

pub fn events() -> (EventSink, Events) {
    let (sender, receiver) = bounded(EVENTS);
    let dropped = Arc::<AtomicU64>::default();
    (EventSink { sender, dropped: dropped.clone() }, Events { receiver, dropped })
}

pub struct EventSink {
    sender: Sender<Event>,
    dropped: Arc<AtomicU64>,
}

impl EventSink {
    pub fn send(&self, event: Event) {
        if self.sender.try_send(event).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

pub struct Events {
    receiver: Receiver<Event>,
    dropped: Arc<AtomicU64>,
}

impl Events {
    pub fn waiting(&self) -> usize {
        self.receiver.len()
    }

    pub fn next(&self) -> Option<Event> {
        self.receiver.try_recv().ok()
    }

    /// How many events found the queue full.
    pub fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }
}

pub fn notes(strides_per_s: f64) -> (NoteSink, Notes) {
    let (sender, receiver) = bounded(((NOTES_S * strides_per_s) as usize).clamp(64, 16_384));
    (NoteSink { sender, oldest: receiver.clone() }, Notes { receiver, held: None })
}

pub struct NoteSink {
    sender: Sender<Note>,
    oldest: Receiver<Note>,
}

impl NoteSink {
    /// With the queue full the receiver has stalled, and the oldest note's samples are lost anyway.
    pub fn send(&self, note: Note) {
        if let Err(TrySendError::Full(note)) = self.sender.try_send(note) {
            let _ = self.oldest.try_recv();
            let _ = self.sender.try_send(note);
        }
    }
}

pub struct Notes {
    receiver: Receiver<Note>,
    held: Option<Note>,
}

impl Notes {
    /// The next note, if it is of something before `time`.
    pub fn next_before(&mut self, time: Time) -> Option<Note> {
        if self.held.is_none() {
            self.held = self.receiver.try_recv().ok();
        }
        self.held.take_if(|note| note.time() < time)
    }
}
