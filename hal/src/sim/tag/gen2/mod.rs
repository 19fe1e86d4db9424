//! An EPC Gen2 tag: its demodulator, its clock and its modulator.

mod chip;
mod memory;

use arrayvec::ArrayVec;
use rand::{RngExt, SeedableRng};
use scatterbeam_dsp::Complex;
use scatterbeam_dsp::gen2::{Command, Encoding, Frame, PieDecoder, Reply, ReplyBits, Uplink};

use self::chip::Chip;
pub use self::memory::Memory;
use super::{Firmware, play};
use crate::Time;
use crate::sim::truth::SentLog;
use crate::sim::{Generator, Scene};

const REST: f32 = -1.0;
/// The envelope detector averages over about this long, which still shows the shortest Tari.
const DETECTOR_S: f64 = 1e-6;
/// The part of a tag's T1 that does not scale with its clock is within this much.
const T1_OFFSET_S: f64 = 2e-6;

pub struct Gen2Tag {
    chip: Chip,
    log: SentLog,
    sample_rate_hz: f64,
    detector: Detector,
    /// Where its clock lies within the tolerance of whatever link it is asked for: -1 to 1.
    clock: f64,
    t1_offset_s: f64,
    /// The logarithm of its swing at ten times the power that it needs.
    swing_per_decade: Complex,
    /// The link of the latest Query.
    uplink: Option<Uplink>,
    answer: Answer,
    /// When it last ran, and whether it has lost power since.
    ran_until: Time,
    is_dark: bool,
}

/// Its latest reply. Times are in samples.
struct Answer {
    /// A chip of rest, and then the reply's. Once it is over it is empty, and `origin` is its end.
    script: Vec<f32>,
    origin: f64,
    chip: f64,
}

impl Answer {
    fn end(&self) -> f64 {
        self.origin + self.script.len() as f64 * self.chip
    }

    fn play(&mut self, time: Time, states: &mut [f32]) {
        if time as f64 >= self.end() {
            self.origin = self.end();
            self.script.clear();
            return states.fill(REST);
        }
        play(&self.script, REST, self.chip, time as f64 - self.origin, states);
    }
}

/// Averages the power over runs of samples, and decodes the envelope of those.
struct Detector {
    decoder: PieDecoder,
    run: usize,
    sum_w: f32,
    count: usize,
}

impl Gen2Tag {
    pub fn new(scene: &Scene, memory: Memory, log: SentLog, mut rng: Generator) -> Self {
        let (model, rate_hz) = (&scene.impairments, scene.sample_rate_hz);
        let run = ((DETECTOR_S * rate_hz) as usize).max(1);
        let longest = 1 + (ReplyBits::CAPACITY + 23) * Encoding::Miller8.chips_per_bit();
        Self {
            chip: Chip::new(memory, Generator::from_rng(&mut rng)),
            log,
            sample_rate_hz: rate_hz,
            detector: Detector {
                decoder: PieDecoder::new(rate_hz / run as f64),
                run,
                sum_w: 0.0,
                count: 0,
            },
            clock: rng.random_range(-1.0..=1.0),
            t1_offset_s: rng.random_range(-T1_OFFSET_S..=T1_OFFSET_S),
            swing_per_decade: Complex::new(
                -model.reflection_droop_db / 20.0 * std::f64::consts::LN_10,
                model.reflection_turn_rad,
            ),
            uplink: None,
            answer: Answer { script: Vec::with_capacity(longest), origin: 0.0, chip: 1.0 },
            ran_until: 0,
            is_dark: true,
        }
    }

    /// Starts listening anew at `time`.
    fn resume(&mut self, time: Time) {
        if std::mem::take(&mut self.is_dark) {
            self.chip.power_up(time.abs_diff(self.ran_until) as f64 / self.sample_rate_hz);
        }
        let Detector { decoder, run, sum_w, count } = &mut self.detector;
        decoder.restart(time / *run as Time, 0.0);
        (*sum_w, *count) = (0.0, (time % *run as Time) as usize);
    }

    fn hear(&mut self, frame: &Frame) {
        let Some(command) = Command::parse(&frame.bits).and_then(|parsed| parsed.valid()) else {
            return;
        };
        // The decoder's times are those of a run's first sample, and its level that of the middle.
        let samples = |time_s: f64| time_s * self.sample_rate_hz + self.detector.run as f64 / 2.0;
        let (start, edge) = (samples(frame.start_s), samples(frame.end_s));
        let t2_cycles = (start - self.answer.end()) / (2.0 * self.answer.chip);
        match (&command, frame.trcal_s) {
            _ if t2_cycles < 3.0 * (1.0 - self.uplink.map_or(0.0, |link| link.tolerance())) => {
                return;
            }
            (Command::Query(query), Some(trcal_s)) => {
                self.uplink = Some(Uplink::of_query(query, trcal_s))
            }
            (Command::Query(_), None) | (_, Some(_)) => return,
            _ => {}
        }
        if t2_cycles > 20.0 {
            self.chip.time_out();
        }
        let reply = self.chip.obey(&command, frame.end_s);
        if let Some((reply, uplink)) = reply.zip(self.uplink) {
            self.send(&reply, uplink, edge, frame.downlink.rtcal_s);
        }
    }

    fn send(&mut self, reply: &Reply, uplink: Uplink, edge: f64, rtcal_s: f64) {
        let error = self.clock * uplink.tolerance();
        let t1_s = uplink.nominal_t1_s(rtcal_s) * (1.0 - error) + self.t1_offset_s;
        let Answer { script, origin, chip } = &mut self.answer;
        *chip = uplink.chip_s() / (1.0 + error) * self.sample_rate_hz;
        *origin = edge + t1_s * self.sample_rate_hz - *chip;
        script.clear();
        script.push(REST);
        script.extend(uplink.chips(&reply.encode()).map(|high| if high { 1.0 } else { REST }));

        let bytes = |words: &mut dyn Iterator<Item = u16>| -> ArrayVec<u8, 510> {
            words.flat_map(u16::to_be_bytes).collect()
        };
        match reply {
            Reply::Rn16(word) => self.log.add(&word.to_be_bytes()),
            Reply::Epc { epc, .. } => self.log.add(&bytes(&mut epc.words())),
            Reply::Data { data, .. } => self.log.add(&bytes(&mut data.words())),
            _ => {}
        }
    }
}

impl Firmware for Gen2Tag {
    fn run(&mut self, time: Time, incident_w: &[f32], states: &mut [f32]) {
        if self.is_dark || time != self.ran_until {
            self.resume(time);
        }
        self.ran_until = time + incident_w.len() as Time;
        let mut done = 0;
        for (index, &power_w) in incident_w.iter().enumerate() {
            let Detector { decoder, run, sum_w, count } = &mut self.detector;
            (*sum_w, *count) = (*sum_w + power_w, *count + 1);
            if count == run {
                *count = 0;
                if let Some(frame) = decoder.push(std::mem::take(sum_w).sqrt()) {
                    self.answer.play(time + done as Time, &mut states[done..index]);
                    self.hear(&frame);
                    done = index;
                }
            }
        }
        self.answer.play(time + done as Time, &mut states[done..]);
    }

    fn lose_power(&mut self, _: Time) {
        self.is_dark = true;
        self.answer.script.clear();
    }

    fn rest_state(&self) -> f32 {
        REST
    }

    fn needs_power(&self) -> bool {
        true
    }

    fn swing(&self, surplus: f64) -> Complex {
        if self.answer.script.is_empty() {
            return Complex::ONE;
        }
        (self.swing_per_decade * surplus.log10().max(0.0)).exp()
    }
}
