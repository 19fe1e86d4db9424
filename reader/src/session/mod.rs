//! The slow side of a run: all that may allocate, wait or print.
//!
//! [`Observer`] counts and logs what the pipeline reports. [`Session`] closes the slow loops around
//! it: the planner, the recording, and the operator at the console.

mod desk;
mod observer;
mod replan;
mod summary;
mod table;
mod tally;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use scatterbeam_hal::sigmf::Tap;
use scatterbeam_hal::sim::Truth;
use scatterbeam_hal::{Radio, RadioError, Time};

pub use desk::{Beam, Change, Request, Snapshot, Status, TagStatus};
pub use observer::Observer;
pub use summary::{ModeSummary, PlanSummary, Summary};

use self::desk::Desk;
use self::replan::Replanner;
use self::table::LiveTable;
use crate::config::Config;
use crate::console::Door;
use crate::error::Result;
use crate::link::{Link, Note, Orders, Settings};
use crate::outputs::Outputs;
use crate::pipeline::{Attendant, Command, Controls, Pace, Pipeline};
use crate::recording::Recording;

pub struct Options {
    pub pace: Pace,
    pub seed: u64,
    /// How much signal to run for. Left out, until stopped.
    pub limit: Option<Limit>,
    pub events: Option<PathBuf>,
    pub record: Option<PathBuf>,
    /// Whether `record` may replace an existing recording.
    pub overwrite: bool,
    /// Whether to show a live table, if standard error is a terminal.
    pub live_table: bool,
    /// Where to serve the console, if anywhere.
    pub console: Option<Door>,
}

#[derive(Clone, Copy)]
pub enum Limit {
    Blocks(u64),
    Seconds(f64),
}

impl Options {
    /// A run that writes and shows nothing.
    pub fn quiet(pace: Pace, seed: u64, limit: Limit) -> Self {
        Self {
            pace,
            seed,
            limit: Some(limit),
            events: None,
            record: None,
            overwrite: false,
            live_table: false,
            console: None,
        }
    }
}

/// Runs the reader on `radio` until its limit, or until `stop` is set. A run that began ends with a
/// summary, whose `failures` say if it was cut short.
pub fn run(
    config: &Config,
    radio: &mut dyn Radio,
    truth: Option<Truth>,
    options: &Options,
    stop: &AtomicBool,
) -> Result<Summary> {
    let (pipeline, mut session) = Session::new(config, radio, truth, options)?;
    let limit = options.limit.map(|limit| match limit {
        Limit::Blocks(blocks) => blocks.saturating_mul(config.link.block_samples() as u64),
        Limit::Seconds(seconds) => (seconds * radio.info().sample_rate_hz).round() as u64,
    });
    let streams = match radio.start() {
        Ok(streams) => streams,
        Err(error) => {
            drop(pipeline);
            session.abandon();
            return Err(error.into());
        }
    };
    session.core.observer.outputs.begin(radio.info());
    let outcome = pipeline.run(radio, streams, limit, stop, &mut session);
    let mut summary = session.finish();
    summary.failures.splice(..0, outcome.err().map(|error| error.to_string()));
    Ok(summary)
}

pub struct Session {
    core: Core,
    table: Option<LiveTable>,
    desk: Option<Desk>,
}

/// The part of a session that the console sees and steers.
struct Core {
    controls: Controls,
    pace: Pace,
    orders: Orders,
    observer: Observer,
    replanner: Replanner,
    recording: Option<ActiveRecording>,
    /// How many tags can have a weight.
    served_places: usize,
}

struct ActiveRecording {
    recording: Recording,
    path: String,
    since: Time,
}

impl Session {
    pub fn new(
        config: &Config,
        radio: &dyn Radio,
        truth: Option<Truth>,
        options: &Options,
    ) -> Result<(Pipeline, Self)> {
        let (info, pace) = (radio.info(), options.pace);
        let link = Link::new(config, info, options.seed)?;
        let settings = Settings::new(config);
        let replanner = Replanner::new(config, info, pace)?;
        let (planned_weights, pilots) = replanner.first_guess();
        let orders = Orders { settings, planned_weights, pilots, leakage_limit_w: None };
        let (pipeline, controls) = Pipeline::new(config, radio, link, &orders, pace);
        let outputs = Outputs::open(options.events.as_deref(), pace, &config.output)?;
        let start = |path: &PathBuf| Recording::start(path, config, info, pace, options.overwrite);
        let recording = options.record.as_ref().map(start).transpose()?;
        let observer = Observer::new(config, info, truth, outputs);
        let mut core = Core {
            controls,
            pace,
            orders,
            observer,
            replanner,
            recording: None,
            served_places: config.served_places(),
        };
        if let Some((path, (recording, tap))) = options.record.as_ref().zip(recording) {
            core.record(path.display().to_string(), recording, tap);
        }
        let open = |door| Desk::open(door, config, &mut core);
        let desk = options.console.as_ref().map(open).transpose()?;
        let table = options.live_table.then(LiveTable::new).flatten();
        Ok((pipeline, Self { core, table, desk }))
    }

    /// Takes the events that are waiting, and no more, so that a busy pipeline cannot hold it here.
    fn take_events(&mut self) {
        let Core { controls, observer, .. } = &mut self.core;
        for _ in 0..controls.events.waiting() {
            let Some(event) = controls.events.next() else { break };
            if let Some(desk) = &mut self.desk {
                desk.observe(&event);
            }
            observer.observe(event);
        }
    }

    /// Ends a run that never began.
    fn abandon(self) {
        drop((self.core.controls, self.desk));
        if let Some(active) = self.core.recording {
            active.recording.discard();
        }
    }

    fn finish(mut self) -> Summary {
        self.take_events();
        let (signal, dropped) = (self.core.signal_samples(), self.core.controls.events.dropped());
        let Core { controls, mut observer, recording, .. } = self.core;
        // A tap that the pipeline never took still waits in the commands, and holds the file open.
        // The console may be waiting for that file, so it goes afterwards.
        drop((controls, self.table, self.desk));
        observer.outputs.leave_broker();
        let mut summary = observer.finish(signal, dropped);
        if let Some(active) = recording {
            summary.add_recording(active.recording.finish());
        }
        summary
    }
}

impl Core {
    fn signal_samples(&self) -> u64 {
        self.controls.progress.signal.load(Ordering::Relaxed)
    }

    /// The radio's time, as far as the receiver has got.
    fn time(&self) -> Time {
        self.controls.progress.time.load(Ordering::Relaxed)
    }

    fn record(&mut self, path: String, recording: Recording, tap: Tap<Note>) {
        let _ = self.controls.commands.try_send(Command::Record(Some(tap)));
        self.recording = Some(ActiveRecording { recording, path, since: self.time() });
    }

    fn replan(&mut self) -> Result<()> {
        let time = self.time();
        if let Some(plan) =
            self.replanner.poll(time, &self.orders.settings, self.observer.tally())?
        {
            plan.apply(&mut self.orders);
            self.observer.planned(time, &plan, self.orders.pilots);
        }
        Ok(())
    }
}

impl Attendant for Session {
    fn attend(&mut self) -> Result<()> {
        self.take_events();
        let Self { core, table, desk } = self;
        let before = core.orders.clone();
        if let Some(desk) = desk {
            desk.attend(core);
        }
        core.replan()?;
        if core.orders != before {
            core.controls.orders.write(core.orders.clone());
        }
        if let Some(active) = &mut core.recording {
            active.recording.watch();
        }
        if let Some(table) = table {
            table.refresh(&core.observer, core.signal_samples());
        }
        Ok(())
    }

    fn radio_lost(&mut self, cause: &RadioError) {
        self.take_events();
        self.core.observer.radio_lost(self.core.time(), cause);
    }
}
