//! `scatterbeam doctor`.

use scatterbeam_core::Result;
use serde_json::json;

use super::{ConfigArgs, print, print_json};
use crate::doctor;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Let a real radio transmit, starting 40 dB below its power. Without it, only listen
    #[arg(long)]
    transmit: bool,
    /// The seed of the simulator
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print the stages as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let stop = super::stop_flag()?;
    let (mut stages, mut printed) = (Vec::new(), Ok(()));
    let examined = doctor::examine(&config, args.transmit, args.seed, &stop, &mut |stage| {
        if !args.json && printed.is_ok() {
            printed = print(&stage);
        }
        stages.push(stage);
    });
    let outcome = examined.and_then(|()| doctor::verdict(&stages));
    if args.json {
        printed = print_json(&json!({"passed": outcome.is_ok(), "stages": stages}));
    }
    outcome.and(printed)
}
