//! The frequency reference and the pulse per second.

use std::thread;
use std::time::{Duration, Instant};

use super::super::devices::Unit;
use super::super::{Devices, Result, refuse};
use super::Report;
use crate::soapy::Settings;

type Choices = std::result::Result<Vec<String>, soapysdr::Error>;

/// A reference PLL locks in a fraction of this.
const LOCK_TIME: Duration = Duration::from_secs(1);

/// Chooses each device's sources. `"external"` stands for whatever its driver calls that input.
pub fn select(devices: &Devices, settings: &Settings, report: &mut Report) -> Result<()> {
    if devices.second.is_some() && settings.clock_source.is_none() {
        report.caveats.push(
            "radio.clock_source is not set, so each device runs on its own reference; the reader \
             follows up to 5 kHz between their carriers"
                .to_owned(),
        );
    }
    for unit in devices.units() {
        let device = &unit.device;
        // The key serves both devices, so leaving it out would cost the other one its source.
        let is_excused = |choices: &Choices| {
            devices.second.is_some() && choices.as_ref().is_ok_and(Vec::is_empty)
        };
        if let Some(source) = settings.clock_source.as_deref() {
            let source = if source == "external" { unit.quirks.external_clock } else { source };
            let outcome = device.set_clock_source(source).and_then(|()| device.get_clock_source());
            let (choices, hint) = (device.list_clock_sources(), unit.quirks.if_no_clock_source);
            if is_excused(&choices) && outcome.as_deref().ok() != Some(source) {
                report.caveats.push(format!(
                    "the driver of the {} offers no choice of clock source{hint}; put it on the \
                     shared reference by other means, or the leakage will turn",
                    unit.name
                ));
            } else {
                confirm(unit, "clock_source", source, outcome, choices, hint)?;
                if source != "internal" {
                    await_lock(unit, source, report)?;
                }
                report.applied.push(format!("{} clock source {source}", unit.name));
            }
        }
        if let Some(source) = settings.time_source.as_deref() {
            let outcome = device.set_time_source(source).and_then(|()| device.get_time_source());
            let choices = device.list_time_sources();
            if is_excused(&choices) && outcome.as_deref().ok() != Some(source) {
                report.caveats.push(format!("the {} keeps its own time source", unit.name));
            } else {
                confirm(unit, "time_source", source, outcome, choices, "")?;
                report.applied.push(format!("{} time source {source}", unit.name));
            }
        }
    }
    Ok(())
}

/// Sets every box's time on one pulse. A later change of rate or filter could undo that.
pub fn align_clocks(devices: &Devices, settings: &Settings) -> Result<()> {
    if settings.time_source.as_deref().is_none_or(|source| source == "internal") {
        return Ok(());
    }
    devices.units().filter(|unit| unit.quirks.has_pps).try_for_each(|unit| {
        unit.device.set_hardware_time(Some("UNKNOWN_PPS"), 0).or_else(|error| {
            refuse(format!(
                "the {} saw no pulse per second ({}); check the PPS cable to every box",
                unit.name,
                error.message.trim()
            ))
        })
    })
}

fn confirm(
    unit: &Unit,
    key: &str,
    wanted: &str,
    read_back: std::result::Result<String, soapysdr::Error>,
    choices: Choices,
    if_none: &str,
) -> Result<()> {
    let cause = match read_back {
        Ok(source) if source == wanted => return Ok(()),
        Ok(source) => format!("it reads back {source:?}"),
        Err(error) => error.message,
    };
    let mend = match choices.unwrap_or_default().join(", ") {
        none if none.is_empty() => {
            format!("its driver offers no choice{if_none}, so leave the key out")
        }
        choices => format!("it offers {choices}"),
    };
    refuse(format!("the {} did not take radio.{key} = {wanted:?} ({cause}); {mend}", unit.name))
}

fn await_lock(unit: &Unit, source: &str, report: &mut Report) -> Result<()> {
    let began = Instant::now();
    loop {
        match unit.device.read_sensor("ref_locked").as_deref() {
            Ok("true") => return Ok(()),
            Ok("false") if began.elapsed() < LOCK_TIME => thread::sleep(LOCK_TIME / 20),
            Ok("false") => {
                return refuse(format!(
                    "the {} does not lock to its {source} reference; check the 10 MHz cable and level",
                    unit.name
                ));
            }
            _ => {
                report.caveats.push(format!(
                    "the {} cannot tell whether it is locked to its {source} reference",
                    unit.name
                ));
                return Ok(());
            }
        }
    }
}
