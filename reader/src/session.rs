//! One run of the reader, with the program's outputs and displays as its clients.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use scatterbeam_core::recording::Recording;
use scatterbeam_core::{Pace, Reader, Result, Summary};
use scatterbeam_hal::Radio;

pub use scatterbeam_core::Limit;

use crate::config::Config;
use crate::console::{BoundListener, Console};
use crate::outputs::{EventFile, Publisher};
use crate::score::Score;
use crate::terminal::LiveTable;

pub struct Options {
    pub pace: Pace,
    pub seed: u64,
    pub limit: Limit,
    pub events: Option<PathBuf>,
    pub record: Option<PathBuf>,
    /// Whether `record` may replace an existing recording.
    pub overwrite: bool,
    /// Whether to show a live table, if standard error is a terminal.
    pub live_table: bool,
    /// Where to serve the console, if anywhere.
    pub console: Option<BoundListener>,
}

impl Options {
    /// A run that writes and shows nothing.
    pub fn quiet(pace: Pace, seed: u64, limit: Limit) -> Self {
        Self {
            pace,
            seed,
            limit,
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
    score: Option<&Score>,
    options: &Options,
    stop: &AtomicBool,
) -> Result<Summary> {
    let Options { pace, seed, overwrite, .. } = *options;
    let mut reader = Reader::builder(config.params()).pace(pace).seed(seed).build(radio)?;
    let handle = reader.handle();
    if let Some(score) = score {
        reader.add_sink(score.clone());
    }
    if let Some(path) = &options.events {
        reader.add_sink(EventFile::open(path, pace)?);
    }
    let mut mqtt = None;
    if let Some(broker) = &config.output.mqtt {
        let publisher = Publisher::start(broker, pace)?;
        mqtt = Some(publisher.monitor());
        reader.add_sink(publisher);
    }
    let mut console = None;
    if let Some(listener) = &options.console {
        let (started, feed) =
            Console::start(listener, config, pace, handle.clone(), score.cloned(), mqtt)?;
        console = Some(started);
        reader.add_sink(feed);
        // Not sooner, so that nobody is sent to a run that is then refused.
        reader.add_sink(listener.announcer());
    }
    // Last, because only this step replaces a file.
    if let Some(path) = &options.record {
        reader.record(Recording::start(path, config.to_toml()?, handle.radio(), pace, overwrite)?);
    }
    let table = options.live_table.then(|| LiveTable::start(handle)).flatten();
    let summary = reader.run_until(options.limit, stop);
    drop((console, table));
    summary
}
