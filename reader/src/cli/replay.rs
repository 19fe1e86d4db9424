//! `scatterbeam replay`

use std::path::PathBuf;

use scatterbeam_core::Result;

use crate::replay::replay;

#[derive(clap::Args)]
pub struct Args {
    /// A recording made by `run --record`: either of its files, or their stem
    recording: PathBuf,
    /// Change one key, such as receiver.detector=zf
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// End with one JSON object instead of a table
    #[arg(long)]
    json: bool,
    /// Write every event to this file, as JSON lines
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
}

pub fn execute(args: Args) -> Result<()> {
    let stop = super::stop_flag()?;
    let summary = replay(&args.recording, &args.set, args.events.as_deref(), &stop)?;
    super::report(&summary, None, args.json)
}
