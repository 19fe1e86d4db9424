//! The operator's console: a page and an HTTP API, served from one thread beside the reader.
//!
//! It knows the reader only by its [`Handle`], so a slow client can delay nobody but itself.

mod api;
mod assets;
mod feed;
mod guard;
mod listener;
mod refusal;
mod server;
mod views;

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use scatterbeam_core::control::Snapshot;
use scatterbeam_core::{Error, Handle, Pace, Result};
use tokio::sync::{Semaphore, oneshot};

pub use feed::Feed;
pub use listener::{BoundListener, parse_address};

use self::feed::Hub;
use self::guard::Guard;
use self::refusal::Refusal;
use crate::config::Config;
use crate::outputs::MqttMonitor;
use crate::score::Score;

/// How long clients have to take their last events. One that keeps up needs a few milliseconds.
const CLOSE_GRACE: Duration = Duration::from_secs(1);

/// Serves until it is dropped.
pub struct Console {
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

/// What every handler may use.
struct App {
    /// As the run began.
    config: Config,
    guard: Guard,
    pace: Pace,
    handle: Handle,
    score: Option<Score>,
    mqtt: Option<MqttMonitor>,
    hub: Hub,
    /// Predictions take turns, so that together they keep at most one core from the radio.
    predicting: Arc<Semaphore>,
    /// Held while a recording is started or stopped.
    recording: Arc<Semaphore>,
}

impl Console {
    pub fn start(
        listener: &BoundListener,
        config: &Config,
        pace: Pace,
        handle: Handle,
        score: Option<Score>,
        mqtt: Option<MqttMonitor>,
    ) -> Result<(Self, Feed)> {
        let failed = |error| Error::failed(format_args!("cannot start the console: {error}"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(failed)?;
        let socket = runtime.block_on(async { listener.listener() }).map_err(failed)?;
        let (hub, feed) = Hub::new();
        let app = Arc::new(App {
            config: config.clone(),
            guard: Guard::new(listener, &config.console.hosts),
            pace,
            handle,
            score,
            mqtt,
            hub,
            predicting: Semaphore::new(1).into(),
            recording: Semaphore::new(1).into(),
        });
        let (running, ended) = oneshot::channel();
        let serve = move || {
            runtime.block_on(async {
                let serving = server::serve(socket, api::routes(app.clone()), app.hub.closed());
                let distributing = async {
                    app.hub.distribute(|| views::send(&app), ended).await;
                    tokio::time::sleep(CLOSE_GRACE).await;
                };
                tokio::select! {
                    () = serving => {}
                    () = distributing => {}
                }
            })
        };
        let thread = thread::Builder::new().name("console".into()).spawn(serve).map_err(failed)?;
        Ok((Self { running: Some((running, thread)) }, feed))
    }
}

impl Drop for Console {
    /// Waits for the streams to end, and for a recording that is being closed.
    fn drop(&mut self) {
        if let Some((running, thread)) = self.running.take() {
            drop(running);
            let _ = thread.join();
        }
    }
}

impl App {
    /// The config that starts the reader as it is in `snapshot`.
    fn present_config(&self, snapshot: &Snapshot) -> Config {
        let ids: Vec<_> = snapshot.status.summary.tags.iter().map(|tag| tag.id.as_str()).collect();
        self.config.with(&snapshot.control.settings, &ids)
    }

    /// Waits for its `turn`, and then does `work` on a thread that may block: to the end, even if
    /// the client leaves.
    async fn in_turn<T: Send + 'static>(
        self: Arc<Self>,
        turn: &Arc<Semaphore>,
        work: impl FnOnce(&Self) -> std::result::Result<T, Refusal> + Send + 'static,
    ) -> std::result::Result<T, Refusal> {
        let turn = turn.clone().acquire_owned().await.map_err(Refusal::unavailable)?;
        let work = move || {
            let _turn = turn;
            work(&self)
        };
        tokio::task::spawn_blocking(work).await.map_err(Refusal::failed)?
    }
}
