//! The command line: one file a subcommand.

mod bench;
mod completions;
mod decode;
mod doctor;
mod plan;
mod replay;
mod run;
mod study;

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::Parser;
use scatterbeam_core::{Error, Result, Summary};
use signal_hook::consts::signal;

use crate::config::Config;
use crate::score::{Score, summary_json};
use crate::terminal;

/// A real-time, multi-antenna reader for batteryless backscatter tags
#[derive(Parser)]
#[command(name = "scatterbeam", version)]
enum Command {
    /// Run the reader
    Run(run::Args),
    /// Put a recorded run through the same receiver
    Replay(replay::Args),
    /// Find the EPC Gen2 commands and replies in a recording
    Decode(decode::Args),
    /// Choose beam weights, pilot time and pilot power
    Plan(plan::Args),
    /// Run a Monte Carlo study
    Study(study::Args),
    /// Check a radio set-up, stage by stage
    Doctor(doctor::Args),
    /// Measure the reader's speed on this machine
    Bench(bench::Args),
    /// Print a shell's completion script
    Completions(completions::Args),
}

/// The arguments of every command that takes a config.
#[derive(clap::Args)]
struct ConfigArgs {
    /// A config file or a preset's name [default: the paper's scenario on the simulated radio]
    config: Option<String>,
    /// Change one key, such as receiver.detector=zf or tags.0.distance_m=5
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl ConfigArgs {
    fn load(&self) -> Result<Config> {
        Config::load(self.config.as_deref(), &self.set)
    }
}

/// Runs the program on the process's arguments.
pub fn main() -> ExitCode {
    terminal::start_log();
    let outcome = match Command::parse() {
        Command::Run(args) => run::execute(args),
        Command::Replay(args) => replay::execute(args),
        Command::Decode(args) => decode::execute(args),
        Command::Plan(args) => plan::execute(args),
        Command::Study(args) => study::execute(args),
        Command::Doctor(args) => doctor::execute(args),
        Command::Bench(args) => bench::execute(args),
        Command::Completions(args) => completions::execute(args),
    };
    terminal::flush_log();
    outcome.map_or_else(
        |error| {
            // With standard error gone too, the exit code is all that is left to say.
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::from(if matches!(error, Error::Input(_)) { 2 } else { 1 })
        },
        |()| ExitCode::SUCCESS,
    )
}

/// Writes a line of results to standard output. A reader that has gone, as `head` does, is no error.
fn print(text: impl std::fmt::Display) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::failed(format_args!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes one line of JSON to standard output.
fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(serde_json::to_string(value).map_err(Error::failed)?)
}

/// A flag that Ctrl-C, and every other polite way of ending a process, sets instead of ending it.
fn stop_flag() -> Result<Arc<AtomicBool>> {
    #[cfg(unix)]
    let signals = [signal::SIGINT, signal::SIGTERM, signal::SIGHUP, signal::SIGQUIT];
    #[cfg(not(unix))]
    let signals = [signal::SIGINT, signal::SIGTERM];
    let stop = Arc::<AtomicBool>::default();
    for signal in signals {
        signal_hook::flag::register(signal, stop.clone())
            .map_err(|error| Error::failed(format_args!("cannot catch signals: {error}")))?;
    }
    Ok(stop)
}

/// Prints the summary of a run or a replay, and fails if it was cut short or lost part of its output.
fn report(summary: &Summary, score: Option<&Score>, json: bool) -> Result<()> {
    terminal::flush_log();
    if json {
        print_json(&summary_json(summary, score)?)
    } else {
        print(terminal::render(summary, score))
    }?;
    summary.failures.first().map_or(Ok(()), |failure| Err(Error::failed(failure)))
}
