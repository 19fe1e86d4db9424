//! `scatterbeam run`

use std::net::SocketAddr;
use std::path::PathBuf;

use scatterbeam_core::{Pace, Result};

use super::ConfigArgs;
use crate::backend::{self, Opened};
use crate::console::{self, BoundListener};
use crate::session::{self, Limit, Options};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Stop after this many blocks
    #[arg(long, value_name = "N", conflicts_with = "duration", value_parser = clap::value_parser!(u64).range(1..))]
    blocks: Option<u64>,
    /// Stop after this much signal
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    duration: Option<f64>,
    /// Fixes every random draw
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Run the simulator in lock step, as fast as it goes; the same seed then gives the same output
    #[arg(long)]
    fast: bool,
    /// End with one JSON object instead of a table
    #[arg(long)]
    json: bool,
    /// Write every event to this file as JSON lines, or the tags' as CSV if it ends in .csv
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// Record to PATH.sigmf-meta and PATH.sigmf-data
    #[arg(long, value_name = "PATH")]
    record: Option<PathBuf>,
    /// Let --record replace an existing recording
    #[arg(long, requires = "record")]
    overwrite: bool,
    /// Serve the console here; beyond loopback it needs SCATTERBEAM_TOKEN [default: 127.0.0.1:8915, and none with --fast or --json]
    #[arg(long, value_name = "ADDR", value_parser = console::parse_address)]
    listen: Option<SocketAddr>,
    /// Allow a real radio to transmit
    #[arg(long)]
    transmit: bool,
}

fn seconds(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|seconds: &f64| seconds.is_finite() && *seconds > 0.0)
        .ok_or("give a positive number, such as 2.5")
}

pub fn execute(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let is_batch = args.fast || args.json;
    let console = (args.listen.is_some() || !is_batch).then(|| BoundListener::open(args.listen));
    let options = Options {
        pace: if args.fast { Pace::LockStep } else { Pace::RealTime },
        seed: args.seed,
        limit: args
            .blocks
            .map(Limit::Blocks)
            .or(args.duration.map(Limit::Seconds))
            .unwrap_or(Limit::UntilStopped),
        events: args.events,
        record: args.record,
        overwrite: args.overwrite,
        live_table: !args.json,
        console: console.transpose()?,
    };
    let stop = super::stop_flag()?;
    let Opened { mut radio, score } =
        backend::open(&config, options.pace, options.seed, args.transmit)?;
    let summary = session::run(&config, radio.as_mut(), score.as_ref(), &options, &stop)?;
    super::report(&summary, score.as_ref(), args.json)
}
