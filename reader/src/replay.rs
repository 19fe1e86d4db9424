//! Puts a recorded run through the receiver, with the config that it holds.

use std::path::Path;
use std::sync::atomic::AtomicBool;

use scatterbeam_core::params::Setup;
use scatterbeam_core::recording::RecordedRun;
use scatterbeam_core::{Error, EventSink, Pace, Result, Summary};

use crate::config::Config;
use crate::outputs::EventFile;

/// What was transmitted cannot be changed afterwards.
const CHANGEABLE: [&str; 2] = ["receiver.", "tags."];

pub fn replay(
    path: &Path,
    changes: &[String],
    events: Option<&Path>,
    stop: &AtomicBool,
) -> Result<Summary> {
    let mut run = RecordedRun::open(path)?;
    let config = changed_config(&run.config_toml, changes)?;
    let setup = Setup::new(config.params(), &run.radio(&config.radio.nominal())?)?;
    let is_set = |key| changes.iter().any(|change| sets(change, key));
    run.estimator = is_set("receiver.estimator").then_some(config.receiver.estimator);
    run.detector = is_set("receiver.detector").then_some(config.receiver.detector);
    let mut sinks: Vec<Box<dyn EventSink>> = Vec::new();
    if let Some(path) = events {
        sinks.push(Box::new(EventFile::open(path, Pace::LockStep)?));
    }
    run.replay(&setup, sinks, stop)
}

fn changed_config(toml: &str, changes: &[String]) -> Result<Config> {
    let is_fixed = |change: &&String| !CHANGEABLE.iter().any(|section| sets(change, section));
    if let Some(change) = changes.iter().find(is_fixed) {
        return Err(Error::input(format_args!(
            "--set {change}: what was transmitted is fixed; a replay can change only receiver.* and tags.*"
        )));
    }
    let parse = |changes| Config::parse("the recording's config", toml, changes);
    let config = parse(changes)?;
    if config.params().slots() != parse(&[])?.params().slots() {
        return Err(Error::input(
            "--set: the number of tag slots is fixed by what was transmitted",
        ));
    }
    Ok(config)
}

fn sets(change: &str, key: &str) -> bool {
    change.trim_start().starts_with(key)
}
