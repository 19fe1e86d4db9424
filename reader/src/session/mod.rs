//! The slow side of a run: all that may allocate, wait or print.
//!
//! [`Observer`] counts and logs what the pipeline reports. [`Session`] closes the slow loops around
//! it: the planner, the receivers' gain, and the recording.

mod gain;
mod observer;
mod replan;
mod summary;
mod table;
mod tally;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use scatterbeam_hal::sim::Truth;
use scatterbeam_hal::{Radio, RadioError};

pub use observer::Observer;
pub use summary::{PlanSummary, Summary};

use self::gain::GainControl;
use self::replan::Replanner;
use self::table::LiveTable;
use crate::config::Config;
use crate::error::Result;
use crate::link::{Event, Link, Orders, Settings};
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
        }
    }
}

/// Runs the reader on `radio` until its limit, or until `stop` is set.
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
    let outcome = pipeline.run(radio, limit, stop, &mut session);
    let summary = session.finish();
    outcome.map(|()| summary)
}

pub struct Session {
    controls: Controls,
    orders: Orders,
    observer: Observer,
    replanner: Replanner,
    gain: GainControl,
    recording: Option<Recording>,
    table: Option<LiveTable>,
}

impl Session {
    pub fn new(
        config: &Config,
        radio: &dyn Radio,
        truth: Option<Truth>,
        options: &Options,
    ) -> Result<(Pipeline, Self)> {
        let info = radio.info();
        let link = Link::new(config, info, options.seed)?;
        let settings = Settings::new(config);
        let replanner = Replanner::new(config, info, options.pace)?;
        let gain = GainControl::new(info);
        let (planned_weights, pilots) = replanner.first_guess();
        let orders =
            Orders { settings, planned_weights, pilots, leakage_limit_w: gain.leakage_limit_w() };
        let (pipeline, controls) = Pipeline::new(config, info, link, &orders, options.pace);
        let mut recording = None;
        if let Some(path) = &options.record {
            let (started, tap) =
                Recording::start(path, config, info, options.pace, options.overwrite)?;
            let _ = controls.commands.try_send(Command::Record(Some(tap)));
            recording = Some(started);
        }
        let outputs = Outputs::open(info, options.events.as_deref(), options.pace)?;
        let observer = Observer::new(config, info, truth, outputs);
        let table = options.live_table.then(LiveTable::new).flatten();
        Ok((pipeline, Self { controls, orders, observer, replanner, gain, recording, table }))
    }

    fn signal_samples(&self) -> u64 {
        self.controls.progress.signal.load(Ordering::Relaxed)
    }

    /// Takes the events that are waiting, and no more, so that a busy pipeline cannot hold it here.
    fn take_events(&mut self) {
        for _ in 0..self.controls.events.waiting() {
            let Some(event) = self.controls.events.next() else { break };
            match &event {
                Event::Health(health) => self.gain.watch(
                    health,
                    self.orders.settings.tx_power_w,
                    &self.controls.commands,
                ),
                &Event::Gain { time, full_scale_w } => self.gain.lowered(time, full_scale_w),
                _ => {}
            }
            self.observer.observe(event);
        }
    }

    fn finish(mut self) -> Summary {
        self.take_events();
        let (signal, dropped) = (self.signal_samples(), self.controls.events.dropped());
        // A tap that the pipeline never took still waits in the commands, and holds the file open.
        drop((self.controls, self.table));
        let mut summary = self.observer.finish(signal, dropped);
        if let Some(recording) = self.recording {
            summary.add_recording(recording.finish());
        }
        summary
    }
}

impl Attendant for Session {
    fn attend(&mut self) -> Result<()> {
        self.take_events();
        let before = self.orders.clone();
        self.orders.leakage_limit_w = self.gain.leakage_limit_w();
        let time = self.controls.progress.time.load(Ordering::Relaxed);
        if let Some(plan) = self.replanner.poll(time, &self.orders.settings, self.observer.tally())
        {
            plan.apply(&mut self.orders);
            self.observer.planned(time, &plan, self.orders.pilots);
        }
        if self.orders != before {
            self.controls.orders.write(self.orders.clone());
        }
        if let Some(recording) = &mut self.recording {
            recording.watch();
        }
        let signal = self.signal_samples();
        if let Some(table) = &mut self.table {
            table.refresh(&self.observer, signal);
        }
        Ok(())
    }

    fn radio_lost(&mut self, cause: &RadioError) {
        self.take_events();
        self.observer.radio_lost(self.controls.progress.time.load(Ordering::Relaxed), cause);
    }
}
