//! The session's end of the console: takes its requests, and keeps it supplied with snapshots.
//!
//! Nothing here waits for the console, for a client or for a disk.

mod changes;
mod snapshot;
mod window;

use std::sync::Arc;
use std::time::{Duration, Instant};

use scatterbeam_hal::sigmf::Tap;
use tokio::sync::{mpsc, oneshot, watch};

pub use changes::{Beam, Change};
pub use snapshot::{Snapshot, Status, TagStatus};

use self::changes::Changes;
use self::window::Window;
use super::Core;
use crate::config::Config;
use crate::console::{Console, Door};
use crate::error::Result;
use crate::link::{Event, Note};
use crate::pipeline::Command;
use crate::recording::Recording;

const SNAPSHOT_PERIOD: Duration = Duration::from_millis(100);
const QUEUED_REQUESTS: usize = 128;

#[allow(clippy::large_enum_variant, reason = "requests are few")]
pub enum Request {
    /// Answered with what went on the air, or with why nothing changed.
    Change(Change, oneshot::Sender<std::result::Result<Beam, String>>),
    /// Only one recording runs at a time; the console sees to that.
    StartRecording { path: String, recording: Recording, tap: Tap<Note>, done: oneshot::Sender<()> },
    /// Answered with the recording, whose end the asker then waits for.
    StopRecording(oneshot::Sender<Option<Recording>>),
}

pub struct Desk {
    /// Dropped before `_console`, which waits for those who wait for answers.
    requests: mpsc::Receiver<Request>,
    changes: Changes,
    window: Window,
    snapshots: watch::Sender<Arc<Snapshot>>,
    published: Instant,
    _console: Console,
}

impl Desk {
    /// Starts the console.
    pub(super) fn open(door: &Door, config: &Config, core: &mut Core) -> Result<Self> {
        let (asker, requests) = mpsc::channel(QUEUED_REQUESTS);
        let changes = Changes::new(config);
        let mut window = Window::new(config, core.observer.radio());
        let first = Snapshot::take(core, changes.beam(core), &mut window, config);
        let (snapshots, watcher) = watch::channel(Arc::new(first));
        let (console, feed) = Console::start(door, config, asker, watcher)?;
        core.observer.outputs.add_console(feed);
        let published = Instant::now();
        Ok(Self { requests, changes, window, snapshots, published, _console: console })
    }

    pub(super) fn observe(&mut self, event: &Event) {
        match event {
            Event::Settings { time, settings } => self.changes.sent(*time, settings),
            &Event::Gain { full_scale_w: Some(power_w), .. } => self.window.clips_at(power_w),
            _ => {}
        }
    }

    /// Takes at most one request, so that each change is on the air, and logged, before the next.
    pub(super) fn attend(&mut self, core: &mut Core) {
        if self.changes.is_ready(core)
            && !core.controls.commands.is_full()
            && let Ok(request) = self.requests.try_recv()
        {
            self.serve(request, core);
        }
        let answers = self.changes.answers(core.time());
        if !answers.is_empty() || self.published.elapsed() >= SNAPSHOT_PERIOD {
            self.publish(core);
        }
        answers.into_iter().for_each(|answer| answer.send(core));
    }

    /// A snapshot goes out before each answer, so that whoever asks next sees what was done.
    fn serve(&mut self, request: Request, core: &mut Core) {
        match request {
            Request::Change(change, asker) => self.changes.apply(&change, asker, core),
            Request::StartRecording { path, recording, tap, done } => {
                core.record(path, recording, tap);
                self.publish(core);
                let _ = done.send(());
            }
            Request::StopRecording(asker) => {
                let active = core.recording.take();
                if active.is_some() {
                    let _ = core.controls.commands.try_send(Command::Record(None));
                }
                self.publish(core);
                let _ = asker.send(active.map(|active| active.recording));
            }
        }
    }

    fn publish(&mut self, core: &mut Core) {
        let beam = self.changes.beam(core);
        let snapshot = Snapshot::take(core, beam, &mut self.window, self.changes.config());
        self.snapshots.send_replace(Arc::new(snapshot));
        self.published = Instant::now();
    }
}
