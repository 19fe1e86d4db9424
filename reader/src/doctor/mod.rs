//! Checks a radio set-up stage by stage, and ends each with a pass or what to try.

mod levels;
mod report;
mod subject;
mod survey;
mod tags;
mod timing;

use std::sync::atomic::{AtomicBool, Ordering};

use scatterbeam_core::{Error, Result};

pub use report::Stage;
use scatterbeam_hal::sounding::Duplex;
use scatterbeam_hal::{RadioError, Streams};

use self::levels::Ramp;
use self::report::{Finding, Status};
use self::subject::Found;
use crate::config::Config;

/// The stages, in order.
const STAGES: [&str; 10] = [
    "device",
    "settings",
    "rate",
    "delay",
    "latency",
    "leakage",
    "headroom",
    "cancellation",
    "noise",
    "tags",
];
const NEEDS_TRANSMIT: &str = "add --transmit once the antennas or attenuators are connected";

/// Examines the radio of `config`, and hands `report` every stage as it ends. A real radio sends
/// nothing without `transmit`. An error is that of the stage which ended the examination.
pub fn examine(
    config: &Config,
    transmit: bool,
    stop: &AtomicBool,
    report: &mut dyn FnMut(Stage),
) -> Result<()> {
    let mut log = Log { report, done: 0, failed: false };
    let outcome = run_stages(config, transmit, stop, &mut log);
    if let Err(error) = &outcome {
        log.add(Finding::fail(error));
    }
    log.skip_to(None, "an earlier stage failed");
    outcome
}

/// Gives each finding the name of the next stage.
struct Log<'a> {
    report: &'a mut dyn FnMut(Stage),
    done: usize,
    failed: bool,
}

impl Log<'_> {
    fn add(&mut self, finding: Finding) {
        self.failed |= finding.status == Status::Fail;
        (self.report)(Stage { name: STAGES[self.done], finding });
        self.done += 1;
    }

    fn skip_to(&mut self, stage: Option<&str>, why: &str) {
        while STAGES.get(self.done).is_some_and(|&next| Some(next) != stage) {
            self.add(Finding::skip(why));
        }
    }
}

fn run_stages(config: &Config, transmit: bool, stop: &AtomicBool, log: &mut Log) -> Result<()> {
    let samples_per_symbol = config.link.samples_per_symbol;
    let is_stopped = || stop.load(Ordering::Relaxed);
    let (finding, found) = Found::open(config)?;
    log.add(finding);
    let mut subject = found.set(config, transmit)?;
    let info = subject.info().clone();
    // Some settings can be read back only while the receiver runs.
    let listening = match subject.listen() {
        Err(refusal @ RadioError::Settings(_)) => return Err(refusal.into()),
        other => other,
    };
    log.add(subject.settings(config));

    let mut rx = listening?;
    let (finding, silence) = timing::rate(&subject, &mut *rx, &is_stopped)?;
    drop(rx);
    log.add(finding);
    if log.failed {
        return Ok(());
    }
    if !transmit && !info.simulated {
        log.skip_to(Some("noise"), NEEDS_TRANSMIT);
        let (_, noise_w) = survey::noise(silence.all(), samples_per_symbol);
        log.add(levels::noise_floor(&noise_w, &info, samples_per_symbol));
        log.skip_to(None, NEEDS_TRANSMIT);
        return Ok(());
    }

    let reported = subject.applied().to_vec();
    let Streams { mut tx, mut rx } = subject.radio().start_unless(&is_stopped)?;
    let (max_lead, transfer) = (subject.radio().max_lead(), subject.transfer_len());
    let mut duplex = Duplex::new(&mut *tx, &mut *rx, &info, max_lead, transfer, &is_stopped);
    let ramp = Ramp::climb(&mut duplex, config)?;
    let mut delay = timing::delay(&mut duplex, &ramp.signal, subject.delay())?;
    // The transmit gain is read back only once its stream runs.
    delay.lines.extend(subject.applied().iter().filter(|line| !reported.contains(line)).cloned());
    log.add(delay);
    log.add(timing::latency(&mut duplex, &ramp.signal, config)?);
    drop((tx, rx));
    log.add(ramp.leakage());
    let headroom = ramp.headroom(&info);
    let full_power_is_safe = headroom.status == Status::Pass;
    log.add(headroom);
    log.add(ramp.cancellation());
    log.add(levels::noise_floor(&ramp.survey.noise_w, &info, samples_per_symbol));
    if full_power_is_safe {
        log.add(tags::listen(subject.radio(), config, stop)?);
    }
    Ok(())
}

/// An error that names the stages that failed, if any did.
pub fn verdict(stages: &[Stage]) -> Result<()> {
    let failed = stages.iter().filter(|stage| stage.finding.status == Status::Fail);
    match failed.map(|stage| stage.name).collect::<Vec<_>>().join(", ") {
        none if none.is_empty() => Ok(()),
        names => Err(Error::failed(format_args!("these stages failed: {names}"))),
    }
}
