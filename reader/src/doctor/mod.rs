//! Checks a radio set-up stage by stage, ends each with a pass or what to try, and names what it
//! finds in the room on the way.

mod levels;
mod report;
mod room;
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
use self::report::{Outcome, Status};
use self::room::Room;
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
    seed: u64,
    stop: &AtomicBool,
    report: &mut dyn FnMut(Stage),
) -> Result<()> {
    let mut log = Log { report, done: 0, failed: false };
    let outcome = run_stages(config, transmit, seed, stop, &mut log);
    if let Err(error) = &outcome {
        log.add(Outcome::fail(error));
    }
    log.skip_to(None, "an earlier stage failed");
    outcome
}

/// Gives each outcome the name of the next stage.
struct Log<'a> {
    report: &'a mut dyn FnMut(Stage),
    done: usize,
    failed: bool,
}

impl Log<'_> {
    fn add(&mut self, outcome: Outcome) {
        self.failed |= outcome.status == Status::Fail;
        (self.report)(Stage { name: STAGES[self.done], outcome });
        self.done += 1;
    }

    fn skip_to(&mut self, stage: Option<&str>, why: &str) {
        while STAGES.get(self.done).is_some_and(|&next| Some(next) != stage) {
            self.add(Outcome::skip(why));
        }
    }
}

fn run_stages(
    config: &Config,
    transmit: bool,
    seed: u64,
    stop: &AtomicBool,
    log: &mut Log,
) -> Result<()> {
    let samples_per_symbol = config.link.samples_per_symbol;
    let is_stopped = || stop.load(Ordering::Relaxed);
    let (outcome, found) = Found::open(config, seed)?;
    log.add(outcome);
    let mut subject = found.set(config, transmit)?;
    let info = subject.info().clone();
    let noise = |room: &Room| {
        let floor = levels::noise_floor(&room.noise_w, &info, samples_per_symbol);
        floor.with_findings(room.transmitters())
    };
    // Some settings can be read back only while the receiver runs.
    let listening = match subject.listen() {
        Err(refusal @ RadioError::Settings(_)) => return Err(refusal.into()),
        other => other,
    };
    log.add(subject.settings(config));

    let mut rx = listening?;
    let (outcome, silence) = timing::rate(&subject, &mut *rx, &is_stopped)?;
    drop(rx);
    log.add(outcome);
    if log.failed {
        return Ok(());
    }
    if !transmit && !info.simulated {
        log.skip_to(Some("noise"), NEEDS_TRANSMIT);
        log.add(noise(&Room::from_silence(silence.all(), 0.0, &info, config)));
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
    log.add(ramp.leakage());
    let room = Room::listen(&mut duplex, ramp.survey.offset_hz, ramp.full_scale_w, config)?;
    // A receiver that clips, or hears nothing, would show only its own faults.
    let heard_delay = ramp.survey.delay.filter(|_| !ramp.clips());
    let mut headroom = ramp.headroom();
    let full_power_is_safe = headroom.status == Status::Pass;
    if let Some(delay) = heard_delay {
        let peak_w = ramp.power_w.min(config.radio.peak_w());
        headroom.findings = room.amplifiers(&mut duplex, peak_w, delay)?;
    }
    log.add(headroom);
    let mut reflections = Vec::new();
    if heard_delay.is_some() {
        let each_w = ramp.power_w / info.tx_antennas as f64;
        reflections = room.reflections(&mut duplex, ramp.best_antenna(), each_w)?;
    }
    if ramp.lowered_db > 0.0 {
        rx.raise_gain(ramp.lowered_db)?;
    }
    drop((tx, rx));
    log.add(ramp.cancellation(&room.noise_w, reflections));
    log.add(noise(&room));
    if full_power_is_safe {
        log.add(tags::listen(subject.radio(), config, stop)?);
    }
    Ok(())
}

/// An error that names the stages that failed, if any did.
pub fn verdict(stages: &[Stage]) -> Result<()> {
    let failed = stages.iter().filter(|stage| stage.outcome.status == Status::Fail);
    match failed.map(|stage| stage.name).collect::<Vec<_>>().join(", ") {
        none if none.is_empty() => Ok(()),
        names => Err(Error::failed(format_args!("these stages failed: {names}"))),
    }
}
