//! Puts the [`scheduler`]'s commands on the air: beam, settling time, command, and time to answer.

mod beam_selector;
mod commands;
mod discovery;
mod epc_bank;
mod epc_search;
mod group;
mod history;
mod inventory;
mod poll;
mod scheduler;
#[cfg(test)]
mod tests;

use std::ops::Range;

use rtrb::Consumer;
use scatterbeam_dsp::antennas::inner;
use scatterbeam_dsp::beam::{Budget, power_w};
use scatterbeam_dsp::gen2::{Command, Envelope};
use scatterbeam_dsp::{Complex, Samples, narrow};
use scatterbeam_hal::Time;

use self::beam_selector::BeamSelector;
use self::commands::{Step, Task};
use self::discovery::UNKNOWN_PLACE;
use self::scheduler::Scheduler;
use super::report::Report;
use super::{Beam, LinkTiming};
use crate::beam::{BeamPolicy, BeamState, Steering};
use crate::channel_state::ChannelState;
use crate::link;
use crate::messages::{Exchange, Purpose, TxControl, TxRecord};
use crate::params::Setup;

/// One beam cross-fades into the next over this long: within the standard's 1 to 500 us for the
/// carrier's rise.
const RAMP_S: f64 = 50e-6;
/// The carrier before its first command. After the ramp, a tag has 1.5 ms to start by version 2 of
/// the standard, and 2.5 ms by version 3.
const POWER_UP_S: f64 = RAMP_S + 2.5e-3;
/// The same under a new beam, which may have woken a tag: version 2's time, and 0.1 ms for the tag to
/// charge. Beams change often, and the longer wait would take a sixth of the air time.
const WAKE_UP_S: f64 = RAMP_S + 1.6e-3;
/// The same under a beam near the last: the ramp, and then one and a half times the 100 us over
/// which a tag's slicer finds its threshold. That lets it follow a fall of 10 dB.
const SETTLING_S: f64 = 0.2e-3;
/// The least time for which the standard lets the carrier go off.
const POWER_DOWN_S: f64 = 1e-3;
/// Two beams are near if their squared correlation is over this. It admits the return from the
/// widest probe, which keeps 0.7 of the power in its base beam.
const MIN_NEAR_OVERLAP: f64 = 0.65;

pub struct Gen2Transmitter {
    timing: LinkTiming,
    antenna_peak_w: f64,
    csi: triple_buffer::Output<ChannelState>,
    reports: Consumer<Report>,
    steering: Steering,
    scheduler: Scheduler,
    /// The beam as it was asked for, the same as it is sent, and the one that it fades in from.
    wanted: Beam,
    beam: Beam,
    previous_beam: Beam,
    ramp: Range<Time>,
    envelope: Envelope,
    command_start: Time,
    amplitudes: Vec<f32>,
    /// When the next step may begin.
    next_step: Time,
    /// The end of the last buffer, and whether the next may follow on from it.
    sent_until: Option<Time>,
    is_on_air: bool,
}

impl Gen2Transmitter {
    pub fn new(
        setup: &Setup,
        timing: LinkTiming,
        buffer_len: usize,
        mut csi: triple_buffer::Output<ChannelState>,
        reports: Consumer<Report>,
        seed: u64,
        policy: Option<Box<dyn BeamPolicy>>,
    ) -> Self {
        let silence: Beam = std::iter::repeat_n(Complex::ZERO, setup.info.tx_antennas).collect();
        let dwell = timing.samples(WAKE_UP_S);
        let learned = BeamState::new(csi.read(), timing.rate_hz, dwell, UNKNOWN_PLACE + 1);
        Self {
            timing,
            antenna_peak_w: setup.radio.peak_w(),
            steering: Steering::new(learned, timing.rate_hz, seed, policy),
            csi,
            reports,
            scheduler: Scheduler::new(setup, timing),
            wanted: silence.clone(),
            beam: silence.clone(),
            previous_beam: silence,
            ramp: 0..0,
            envelope: Envelope::new(timing.downlink, timing.rate_hz),
            command_start: 0,
            amplitudes: vec![0.0; buffer_len],
            next_step: 0,
            sent_until: None,
            is_on_air: false,
        }
    }

    /// Turns to the next step at `now`, if there is one.
    fn advance(&mut self, now: Time, control: &TxControl) -> Option<Exchange> {
        let budget =
            Budget { total_w: control.settings.tx_power_w, antenna_w: self.antenna_peak_w };
        let csi = self.csi.read();
        let mut selector =
            BeamSelector { time: now, control, csi, budget, steering: &mut self.steering };
        let Step { command, beam, purpose, task } = self.scheduler.next(&mut selector)?;
        let LinkTiming { downlink, uplink, .. } = self.timing;
        let min_t2_s = *self.timing.t2_s().start() + uplink.chip_s();

        // The latest reply may not be over, if tags collided in it.
        let start = now.max(self.scheduler.reply_end + self.timing.samples(min_t2_s));
        self.command_start = start + self.change_beam(start, beam, &purpose);
        let bits = command.encode();
        self.envelope.set(&bits, matches!(command, Command::Query(_)).then(|| uplink.trcal_s()));
        let edge = (self.command_start - now) as f64 + self.envelope.last_edge();
        let pause_s = match task {
            // One sudden fade must not cost a tag both this command and the next.
            None if purpose == Purpose::DeselectAll => downlink.least_t4_s() + 2.0 * SETTLING_S,
            None | Some(Task::Inventory) => downlink.least_t4_s(),
            Some(_) => self.timing.latest_s(uplink.reply_chips(16)) + min_t2_s,
        };
        self.next_step =
            now + (edge + self.envelope.edge_samples()) as Time + self.timing.samples(pause_s);
        Some(Exchange {
            start: now,
            edge,
            bits,
            purpose,
            beam: self.beam.clone(),
            estimator: control.settings.estimator,
            detector: control.settings.detector,
        })
    }

    /// Fades to `wanted` from `start` on, and returns how long a command must then wait.
    fn change_beam(&mut self, start: Time, wanted: Beam, purpose: &Purpose) -> Time {
        self.previous_beam.clone_from(&self.beam);
        if wanted == self.wanted {
            return 0;
        }
        // Phase-aligned with the last beam, the cross-fade does not pass through a null.
        let shared = inner(&wanted, &self.beam);
        let is_near = shared.norm_sqr()
            > MIN_NEAR_OVERLAP * power_w(&wanted) * power_w(&wanted).max(power_w(&self.beam));
        let is_probe = matches!(purpose, Purpose::Poll { probe: 1.., .. });
        let wait_s = if power_w(&self.beam) == 0.0 {
            POWER_UP_S
        } else if is_near || is_probe {
            SETTLING_S
        } else {
            WAKE_UP_S
        };
        self.beam = wanted.iter().map(|amplitude| amplitude * Complex::cis(shared.arg())).collect();
        self.wanted = wanted;
        self.ramp = start..start + self.timing.samples(RAMP_S);
        self.timing.samples(wait_s)
    }

    /// Fills `range` of `samples`, whose first goes on the air at `time`.
    fn render(&mut self, time: Time, range: Range<usize>, samples: &mut Samples) {
        let (first, amplitudes) = (time + range.start as Time, &mut self.amplitudes[range.clone()]);
        self.envelope.fill(first as i64 - self.command_start as i64, amplitudes);
        let fading = (self.ramp.end.saturating_sub(first) as usize).min(range.len());
        let ramp_len = (self.ramp.end - self.ramp.start) as f32;
        for ((row, &new), &old) in samples.rows_mut().zip(&self.beam).zip(&self.previous_beam) {
            let (row, new, old) = (&mut row[range.clone()], narrow(new), narrow(old));
            row.iter_mut()
                .zip(&*amplitudes)
                .for_each(|(sample, amplitude)| *sample = new * amplitude);
            for (sample, at) in row[..fading].iter_mut().zip(first..) {
                let share = at.saturating_sub(self.ramp.start) as f32 / ramp_len;
                // Smoothstep, whose slope is zero at both ends.
                *sample = old + (new - old) * (share * share * (3.0 - 2.0 * share));
            }
        }
    }
}

impl link::Transmitter for Gen2Transmitter {
    fn begin(&mut self, earliest: Time) -> Time {
        self.is_on_air = false;
        earliest
    }

    fn set_lead(&mut self, lead: Time) {
        self.scheduler.set_lead(lead);
    }

    fn fill(
        &mut self,
        time: Time,
        control: &TxControl,
        samples: &mut Samples,
        announce: &mut dyn FnMut(TxRecord),
    ) {
        let beams = &mut self.steering.learned.tag_beams;
        while let Ok(report) = self.reports.pop() {
            self.scheduler.on_report(&report, beams);
        }
        let last_end = self.sent_until.replace(time + samples.len() as Time);
        let is_contiguous = self.is_on_air && last_end == Some(time);
        self.is_on_air = true;
        if !is_contiguous {
            self.scheduler.interrupt(time, beams);
            [&mut self.wanted, &mut self.beam, &mut self.previous_beam]
                .into_iter()
                .for_each(|beam| beam.fill(Complex::ZERO));
            let power_down = self.timing.samples(POWER_DOWN_S);
            self.next_step = last_end.map_or(time, |end| (end.min(time) + power_down).max(time));
        }
        if let Some(choice) = self.scheduler.take_mode_change(time) {
            announce(TxRecord::Gen2Mode(choice));
        }
        let mut done = 0;
        while done < samples.len() {
            let now = time + done as Time;
            if now >= self.next_step {
                match self.advance(now, control) {
                    Some(exchange) => announce(TxRecord::Gen2(exchange)),
                    None => self.next_step = time + samples.len() as Time,
                }
            }
            let until = ((self.next_step - time) as usize).min(samples.len());
            self.render(time, done..until, samples);
            done = until;
        }
    }
}
