//! The control thread: all of a run that may allocate, lock or log.
//!
//! It serves the handles' requests, plans, and publishes snapshots. It never waits for a client or a
//! disk, and the sample path never waits for it.

mod changes;
mod plan_request;
mod port;
mod predict;
mod recent;
mod replan;
mod snapshot;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::{Duration, Instant};

use scatterbeam_hal::{RadioError, Time};

pub use plan_request::first_pilots;
pub use port::Reply;
pub(crate) use port::{ControlPort, Request};
pub use predict::Prediction;
pub use recent::Marks;
pub use snapshot::Snapshot;

use self::changes::PendingChanges;
use self::replan::Replanner;
use self::snapshot::{Mark, Sources};
use crate::error::Result;
use crate::messages::{Scope, TxControl};
use crate::monitor::Monitor;
use crate::pace::Pace;
use crate::params::Setup;
use crate::pipeline::{Endpoints, Shared, Supervisor, TapChange};
use crate::recording::Recording;
use crate::status::RecordingStatus;
use crate::summary::Summary;

/// As often as a display needs.
const SNAPSHOT_PERIOD: Duration = Duration::from_millis(100);

pub(crate) struct Controller {
    pub port: Arc<ControlPort>,
    pub monitor: Monitor,
    shared: Arc<Shared>,
    control: TxControl,
    to_transmitter: triple_buffer::Input<TxControl>,
    /// Gone once the run is over, with any tap that the receive stage never took.
    taps: Option<rtrb::Producer<TapChange>>,
    scope: triple_buffer::Output<Scope>,
    replanner: Replanner,
    changes: PendingChanges,
    /// The recording under way, and when it began.
    recording: Option<(Recording, Time)>,
    marks: Marks<Mark>,
    published: Instant,
}

impl Controller {
    pub fn new(setup: Setup, endpoints: Endpoints, control: TxControl, pace: Pace) -> Result<Self> {
        let Endpoints { control: to_transmitter, taps, rx, shared, scope } = endpoints;
        let (monitor, mut marks) = (Monitor::new(&setup, rx), Marks::default());
        let sources = Sources {
            setup: &setup,
            monitor: &monitor,
            shared: &shared,
            control: &control,
            scope: &Scope::default(),
            recording: None,
        };
        let first = sources.snapshot(&mut marks);
        Ok(Self {
            port: Arc::new(ControlPort::new(setup, shared.clone(), first)),
            monitor,
            shared,
            control,
            to_transmitter,
            taps: Some(taps),
            scope,
            replanner: Replanner::new(pace)?,
            changes: PendingChanges::default(),
            recording: None,
            marks,
            published: Instant::now(),
        })
    }

    /// The radio has started. Changes that were made beforehand hold from the first sample.
    pub fn begin(&mut self) {
        while self.can_change_tap()
            && let Some(request) = self.port.next_request()
        {
            self.serve(request);
        }
        self.to_transmitter.write(self.control.clone());
        self.monitor.log.subscribers.extend(self.port.take_subscribers());
        self.monitor.begin();
    }

    pub fn record(&mut self, mut recording: Recording) {
        self.change_tap(recording.tap.take());
        self.recording = Some((recording, self.time()));
        self.publish();
    }

    /// Ends a run that never began. The pipeline must have been dropped.
    pub fn abandon(&mut self) {
        self.taps = None;
        if let Some((recording, _)) = self.recording.take() {
            recording.discard();
        }
    }

    /// The pipeline must have been dropped.
    pub fn finish(&mut self) -> Summary {
        self.port.close();
        self.taps = None;
        let Shared { signal, lost_records, .. } = &*self.shared;
        let mut summary = self.monitor.finish(signal.load(Relaxed), lost_records.load(Relaxed));
        summary.recording = self.recording.take().map(|(recording, _)| recording.finish());
        summary.failures.extend(summary.recording.iter().filter_map(|done| done.failure.clone()));
        self.publish();
        summary
    }

    /// The radio's time, as far as the receiver has got.
    fn time(&self) -> Time {
        self.shared.time.load(Acquire)
    }

    /// Requests are served only while there is room for this.
    fn change_tap(&mut self, tap: TapChange) {
        if let Some(taps) = &mut self.taps {
            let _ = taps.push(tap);
        }
    }

    fn can_change_tap(&self) -> bool {
        self.taps.as_ref().is_some_and(|taps| !taps.is_full())
    }

    /// A snapshot goes out before each answer, so that whoever asks next sees what was done.
    fn serve(&mut self, request: Request) {
        match request {
            Request::Change(settings, reply) => {
                self.changes.order(settings, reply, &mut self.control)
            }
            Request::StartRecording(recording, reply) => {
                self.record(recording);
                reply(());
            }
            Request::StopRecording(reply) => {
                let stopped = self.recording.take().map(|(recording, _)| recording);
                self.change_tap(None);
                self.publish();
                reply(stopped);
            }
        }
    }

    fn answer_changes(&mut self, received: Time) {
        let due = self.changes.take_due(&self.shared, received);
        if !due.is_empty() || self.published.elapsed() >= SNAPSHOT_PERIOD {
            self.publish();
        }
        for change in due {
            let (setup, state) = (&self.port.setup, self.monitor.state());
            (change.reply)(snapshot::applied(setup, state, &change.settings, change.on_air));
        }
    }

    fn publish(&mut self) {
        let setup = &self.port.setup;
        let recording = self.recording.as_ref().map(|(recording, since)| RecordingStatus {
            path: recording.path.display().to_string(),
            since_s: *since as f64 / setup.info.sample_rate_hz,
            failed: recording.has_failed(),
        });
        let sources = Sources {
            setup,
            monitor: &self.monitor,
            shared: &self.shared,
            control: &self.control,
            scope: self.scope.read(),
            recording,
        };
        self.port.publish(sources.snapshot(&mut self.marks));
        self.published = Instant::now();
    }
}

impl Supervisor for Controller {
    fn poll(&mut self) -> Result<()> {
        // Read first, so that all that happened before this time is logged before it is answered.
        let time = self.time();
        self.monitor.log.subscribers.extend(self.port.take_subscribers());
        self.monitor.update();
        self.answer_changes(time);

        let before = self.control.clone();
        // One request at a time, so that each change is on the air, and logged, before the next.
        if self.can_change_tap()
            && self.changes.is_ready()
            && let Some(request) = self.port.next_request()
        {
            self.serve(request);
        }
        let (setup, state) = (&self.port.setup, self.monitor.state());
        let plan = self.replanner.poll(time, setup, state, &mut self.control)?;
        if self.control != before {
            self.to_transmitter.write(self.control.clone());
        }
        if let Some(plan) = plan {
            self.monitor.planned(time, plan);
        }
        if let Some((recording, _)) = &mut self.recording {
            recording.watch();
        }
        Ok(())
    }

    fn radio_lost(&mut self, cause: &RadioError) {
        self.monitor.update();
        self.monitor.radio_lost(self.time(), cause);
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        self.port.close();
    }
}
