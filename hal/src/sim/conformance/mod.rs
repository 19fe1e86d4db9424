//! Holds a reader's Gen2 commands against the standard's limits, on behalf of all tags.
//!
//! It measures the power of all antennas together as it leaves them, after the filters and the
//! amplifiers. So neither a tag's noise nor a fade can pass for the reader's fault, and a command
//! counts once however many tags hear it. T2 runs on a tag's own clock, so each tag judges that
//! itself. The limits are written out here, and nothing is shared with the reader's code.

mod command;
mod gaps;

use scatterbeam_dsp::{SamplesView, kernel};

use self::command::{Command, TIMING_ERROR, TOLERANCE};
use self::gaps::{Gap, GapMeter, LONGEST_GAP_S};
use super::Scene;
use super::violation::{Violation, ViolationLog};
use crate::Time;

const SETTLING_US: f64 = 1500.0;
const MIN_OFF_US: f64 = 1000.0;
/// The carrier is on above this share of one antenna's peak power. An oscillator leaks less.
const ON_SHARE: f64 = 1e-3;
/// A change of beam dents the envelope for a sample or two. A delimiter is longer than this.
const SHORTEST_DELIMITER_US: f64 = 4.0;
/// After samples that were not simulated, nothing is judged for this long: the carrier may have
/// come on among them, and the filters still hold what was sent before them.
const BLIND_US: f64 = 2.0 * SETTLING_US;
/// Longer than the longest TRcal, so a gap that comes sooner may belong to the same command.
const LONGEST_SYMBOL_US: f64 = 250.0;

/// Times are in samples.
pub struct Conformance {
    log: ViolationLog,
    samples_per_us: f64,
    meter: GapMeter,
    powers: Vec<f32>,
    next: Time,
    floor_w: f32,
    /// When the carrier came on, and when it was last seen on.
    on: Option<(Time, Time)>,
    command: Option<Command>,
    /// The earliest that the next command may begin.
    clear_at: f64,
    /// Nothing that begins before this is judged.
    blind_until: f64,
}

impl Conformance {
    pub fn new(scene: &Scene, log: ViolationLog) -> Self {
        Self {
            log,
            samples_per_us: scene.sample_rate_hz * 1e-6,
            meter: GapMeter::new(scene.sample_rate_hz),
            powers: Vec::with_capacity(scene.step_samples()),
            next: 0,
            floor_w: (ON_SHARE * scene.antenna_peak_w) as f32,
            on: None,
            command: None,
            clear_at: 0.0,
            blind_until: 0.0,
        }
    }

    /// Takes what leaves the antennas from `time` on: at most a step.
    pub fn watch(&mut self, time: Time, radiated: SamplesView) {
        let skipped = if self.next > 0 { time.saturating_sub(self.next) } else { 0 };
        self.next = time + radiated.len() as Time;
        if skipped > 0 {
            self.blind_until = time as f64 + BLIND_US * self.samples_per_us;
            self.meter.reset();
            self.command = None;
            self.on = self.on.map(|(since, last)| (since, last + skipped));
        }
        let mut powers = std::mem::take(&mut self.powers);
        powers.clear();
        powers.resize(radiated.len(), 0.0);
        radiated.rows().for_each(|row| kernel::add_power(row, &mut powers));
        for (now, &power_w) in (time..).zip(&powers) {
            if power_w > self.floor_w {
                self.note_carrier(now);
            }
            let carrier_w = self.command.as_ref().map(Command::carrier_w);
            if let Some(gap) = self.meter.push(now, power_w, carrier_w, self.floor_w) {
                self.take(gap);
            } else if !self.meter.is_in_gap() {
                self.end_command(now);
            }
        }
        self.powers = powers;
    }

    fn note_carrier(&mut self, now: Time) {
        let (mut since, last) = self.on.unwrap_or((now, now));
        let off_us = (now - last) as f64 / self.samples_per_us;
        if off_us > 1e6 * LONGEST_GAP_S {
            since = now;
            if off_us < MIN_OFF_US * (1.0 - TOLERANCE) && now as f64 >= self.blind_until {
                self.log.add(Violation::PowerDown);
            }
        }
        self.on = Some((since, now));
    }

    fn take(&mut self, gap: Gap) {
        let us = self.samples_per_us;
        if let Some(command) = &mut self.command {
            return command.add(gap, us);
        }
        if gap.fall < self.blind_until {
            self.blind_until = self.blind_until.max(gap.rise + LONGEST_SYMBOL_US * us);
        } else if gap.rise - gap.fall > SHORTEST_DELIMITER_US * us {
            let mut command = Command::new(gap, us);
            let settled = self.on.map_or(0.0, |(since, _)| since as f64) + SETTLING_US * us;
            command.require(Violation::PowerUp, gap.fall >= settled - TIMING_ERROR);
            command.require(Violation::T4, gap.fall >= self.clear_at - TIMING_ERROR);
            self.command = Some(command);
        }
    }

    /// Counts what the command broke, if it is over by `now`.
    #[inline]
    fn end_command(&mut self, now: Time) {
        let Some(command) = self.command.take_if(|command| command.is_over(now as f64)) else {
            return;
        };
        if command.is_whole() {
            self.clear_at = command.clear_at();
            command.violations().for_each(|kind| self.log.add(kind));
        } else if command.has_begun() && self.on.is_some_and(|(_, last)| last == now) {
            // No command is so short, and the carrier has not failed. So one of its symbols
            // outlasted the wait for the next gap.
            self.log.add(Violation::SymbolLength);
        }
    }
}
