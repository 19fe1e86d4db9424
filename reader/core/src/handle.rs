//! Steers and watches a reader from any thread.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crossbeam_channel::{Receiver, bounded};
use scatterbeam_hal::RadioInfo;

use crate::control::{ControlPort, Prediction, Reply, Request, Snapshot};
use crate::error::{Error, Result};
use crate::recording::Recording;
use crate::settings::{AppliedSettings, Change};
use crate::sink::Subscription;
use crate::status::{Channels, Status};

/// Steers and watches a [`Reader`](crate::Reader) from any thread: before, during and after its run.
///
/// It is cheap to clone, and none of its methods waits for the reader.
#[derive(Clone)]
pub struct Handle(pub(crate) Arc<ControlPort>);

/// A change that has been accepted. It goes on the air whether or not this is kept.
pub struct Pending(Receiver<AppliedSettings>);

impl Handle {
    /// Changes the settings, whole or not at all. Changes go on the air one at a time, in the order
    /// in which they were made, except that switching off does not wait its turn. All that are
    /// made before the radio has started take effect together, from the first sample.
    ///
    /// # Errors
    /// [`Error::Input`] if the change will not do, and [`Error::Failed`] if the run is over or 128
    /// changes are waiting.
    pub fn apply(&self, change: &Change) -> Result<Pending> {
        let (reply, answer) = reply_channel();
        self.0.change(change, reply).map(|()| Pending(answer))
    }

    /// How the run is going. This is renewed ten times a second, after each change, and at the end.
    pub fn status(&self) -> Arc<Status> {
        self.0.snapshot().status.clone()
    }

    /// The channel estimates, as of the latest [status](Self::status).
    pub fn channels(&self) -> Channels {
        self.0.snapshot().channels.clone()
    }

    /// The events from now on. Up to `capacity` of them wait, and any more are dropped and counted.
    pub fn subscribe(&self, capacity: usize) -> Subscription {
        let (subscription, subscriber) = Subscription::new(capacity);
        self.0.subscribe(subscriber);
        subscription
    }

    /// Ends the run, and with it the transmission.
    pub fn stop(&self) {
        self.0.is_stopped.store(true, Ordering::Relaxed);
    }
}

#[doc(hidden)]
impl Handle {
    /// As [`apply`](Self::apply), for a caller that may not block on the answer.
    pub fn apply_then(&self, change: &Change, reply: Reply<AppliedSettings>) -> Result<()> {
        self.0.change(change, reply)
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.0.snapshot()
    }

    pub fn radio(&self) -> &RadioInfo {
        &self.0.setup.info
    }

    /// Runs the planner in the calling thread.
    pub fn predict(&self, change: &Change) -> Result<Prediction> {
        let snapshot = self.0.snapshot();
        let tags = snapshot.status.tags.len();
        let settings = change.applied_to(&snapshot.control.settings, &self.0.setup, tags)?;
        Ok(Prediction::new(&snapshot, settings))
    }

    /// Waits until the reader has taken the recording.
    pub fn start_recording(&self, recording: Recording) -> Result<()> {
        let (reply, answer) = reply_channel();
        self.0.request(Request::StartRecording(recording, reply))?;
        wait(&answer)
    }

    /// Waits until the reader has let go of the recording, if there is one.
    pub fn stop_recording(&self) -> Result<Option<Recording>> {
        let (reply, answer) = reply_channel();
        self.0.request(Request::StopRecording(reply))?;
        wait(&answer)
    }
}

impl Pending {
    /// Waits until the receiver has reached the change, or for half a second if the radio has stalled.
    /// The reader must be running in another thread.
    ///
    /// # Errors
    /// If the run ends first.
    pub fn wait(self) -> Result<AppliedSettings> {
        wait(&self.0)
    }
}

fn reply_channel<T: Send + 'static>() -> (Reply<T>, Receiver<T>) {
    let (sender, answer) = bounded(1);
    (Box::new(move |value| drop(sender.send(value))), answer)
}

fn wait<T>(answer: &Receiver<T>) -> Result<T> {
    answer.recv().map_err(|_| Error::failed("the reader has stopped"))
}
