//! An EPC Gen2 tag: its demodulator, its clock and its modulator.

mod chip;
mod demodulator;
mod memory;
mod modulator;

use arrayvec::ArrayVec;
use rand::{RngExt, SeedableRng};
use scatterbeam_dsp::Complex;
use scatterbeam_dsp::gen2::{Command, Reply, Uplink};

use self::chip::Chip;
use self::demodulator::{Demodulator, Heard};
pub use self::memory::Memory;
use self::modulator::{Modulator, REST};
use super::Firmware;
use crate::Time;
use crate::sim::truth::Logs;
use crate::sim::{Generator, Scene, Violation};

/// The part of a tag's T1 that does not scale with its clock is within this much.
const T1_OFFSET_S: f64 = 2e-6;
/// The limits of T2, in cycles of the subcarrier.
const MIN_T2_CYCLES: f64 = 3.0;
const MAX_T2_CYCLES: f64 = 20.0;

pub struct Gen2Tag {
    demodulator: Demodulator,
    responder: Responder,
    /// The logarithm of its swing at ten times the power that it needs.
    swing_per_decade: Complex,
    /// When it last ran, and whether it has lost power since.
    ran_until: Time,
    is_dark: bool,
}

/// Everything between a command that was heard and the reply to it.
struct Responder {
    chip: Chip,
    logs: Logs,
    sample_rate_hz: f64,
    /// Where its clock lies within the tolerance of whatever link it is asked for, -1 to 1, at ten
    /// times the power that it needs.
    clock: f64,
    /// The share by which the clock speeds up with each tenfold of power, and its power now.
    pull: f64,
    surplus: f64,
    t1_offset_s: f64,
    /// The link of the latest Query.
    uplink: Option<Uplink>,
    modulator: Modulator,
}

impl Gen2Tag {
    pub fn new(
        scene: &Scene,
        memory: Memory,
        logs: Logs,
        mut rng: Generator,
        room_rng: &mut Generator,
    ) -> Self {
        let model = &scene.impairments;
        let mut either_way =
            |percent: f64| percent / if room_rng.random() { 100.0 } else { -100.0 };
        let modulator = Modulator::new(
            either_way(model.blf_drift_percent),
            either_way(model.duty_error_percent),
        );
        Self {
            demodulator: Demodulator::new(scene, room_rng),
            responder: Responder {
                chip: Chip::new(memory, Generator::from_rng(&mut rng)),
                logs,
                sample_rate_hz: scene.sample_rate_hz,
                clock: rng.random_range(-1.0..=1.0),
                pull: model.blf_pull_percent / 100.0,
                surplus: 1.0,
                t1_offset_s: rng.random_range(-T1_OFFSET_S..=T1_OFFSET_S),
                uplink: None,
                modulator,
            },
            swing_per_decade: Complex::new(
                -model.reflection_droop_db / 20.0 * std::f64::consts::LN_10,
                model.reflection_turn_rad,
            ),
            ran_until: 0,
            is_dark: true,
        }
    }

    /// Starts listening anew at `time`.
    fn resume(&mut self, time: Time) {
        if std::mem::take(&mut self.is_dark) {
            let dark_s = time.abs_diff(self.ran_until) as f64 / self.responder.sample_rate_hz;
            self.responder.chip.power_up(dark_s);
        }
        self.demodulator.restart(time);
    }
}

impl Responder {
    fn hear(&mut self, Heard { frame, start, end }: &Heard) {
        let Some(command) = Command::parse(&frame.bits).and_then(|parsed| parsed.valid()) else {
            return;
        };
        let t2_cycles = self.modulator.cycles_since_end(*start);
        let tolerance = self.uplink.map_or(0.0, |link| link.tolerance());
        if t2_cycles < MIN_T2_CYCLES * (1.0 - tolerance) {
            return self.report_early(&command, t2_cycles);
        }
        match (&command, frame.trcal_s) {
            (Command::Query(query), Some(trcal_s)) => {
                self.uplink = Some(Uplink::of_query(query, trcal_s))
            }
            (Command::Query(_), None) | (_, Some(_)) => return,
            _ => {}
        }
        if t2_cycles > MAX_T2_CYCLES {
            if self.chip.is_waiting() && self.chip.is_named_by(&command) {
                self.logs.violations.add(Violation::T2Long);
            }
            self.chip.time_out();
        }
        let reply = self.chip.obey(&command, frame.end_s);
        if let Some((reply, uplink)) = reply.zip(self.uplink) {
            self.send(&reply, uplink, *end, frame.downlink.rtcal_s);
        }
    }

    /// A reader may talk over a reply that it cannot hear, or that lost a collision. So it is blamed
    /// only if it names this tag, or has waited out the reply in a round of one slot.
    fn report_early(&self, command: &Command, t2_cycles: f64) {
        let has_waited = t2_cycles >= 0.0
            && self.chip.is_in_round_of_one()
            && !matches!(command, Command::Ack { .. });
        if has_waited || self.chip.is_named_by(command) {
            self.logs.violations.add(Violation::T2Short);
        }
    }

    fn send(&mut self, reply: &Reply, uplink: Uplink, edge: f64, rtcal_s: f64) {
        let tolerance = uplink.tolerance();
        let pulled = self.pull * (self.surplus.max(1.0).log10() - 1.0);
        let error = (self.clock * tolerance + pulled).clamp(-tolerance, tolerance);
        let t1_s = uplink.nominal_t1_s(rtcal_s) * (1.0 - error) + self.t1_offset_s;
        let chip = uplink.chip_s() / (1.0 + error) * self.sample_rate_hz;
        self.modulator.send(edge + t1_s * self.sample_rate_hz, chip, uplink.chips(&reply.encode()));

        let bytes = |words: &mut dyn Iterator<Item = u16>| -> ArrayVec<u8, 510> {
            words.flat_map(u16::to_be_bytes).collect()
        };
        match reply {
            Reply::Rn16(word) => self.logs.sent.add(&word.to_be_bytes()),
            Reply::Epc { epc, .. } => self.logs.sent.add(&bytes(&mut epc.words())),
            Reply::Data { data, .. } => self.logs.sent.add(&bytes(&mut data.words())),
            _ => {}
        }
    }
}

impl Firmware for Gen2Tag {
    fn run(&mut self, time: Time, incident_w: &[f32], surplus: f64, states: &mut [f32]) {
        if self.is_dark || time != self.ran_until {
            self.resume(time);
        }
        self.ran_until = time + incident_w.len() as Time;
        let (responder, mut done) = (&mut self.responder, 0);
        responder.surplus = surplus;
        self.demodulator.run(time, incident_w, |index, heard| {
            responder.modulator.play(time + done as Time, &mut states[done..index]);
            responder.hear(&heard);
            done = index;
        });
        responder.modulator.play(time + done as Time, &mut states[done..]);
    }

    fn lose_power(&mut self, _: Time) {
        self.is_dark = true;
        self.responder.modulator.stop();
    }

    fn rest_state(&self) -> f32 {
        REST
    }

    fn needs_power(&self) -> bool {
        true
    }

    fn swing(&self, surplus: f64) -> Complex {
        if !self.responder.modulator.is_sending() {
            return Complex::ONE;
        }
        (self.swing_per_decade * surplus.log10().max(0.0)).exp()
    }
}
