//! A tag: its two channels, its power supply, and the firmware of its protocol.

mod block;
mod channels;
mod gen2;

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use scatterbeam_dsp::rectifier::Harvester;
use scatterbeam_dsp::units::from_db;
use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, kernel, narrow};

use self::channels::Channels;
use super::geometry::Room;
use super::ramp::Ramp;
use super::truth::{Harvest, SentLog};
use super::{Fading, Generator, Scene, TagKind, TagSpec};
use crate::Time;

/// The share of its capacitor that a tag must fill before it starts.
const START_CHARGE: f64 = 0.1;
/// What stands for the need of a tag that consumes nothing.
const MIN_NEED_W: f64 = 1e-6;
/// No error takes a tag's reflection or efficiency beyond this.
const MAX_DRAWN_SHARE: f64 = 0.95;

/// What a tag does with the power that it hears.
trait Firmware: Send {
    /// Sets each sample's reflection, -1 to 1, from the power that arrives in and before it.
    fn run(&mut self, time: Time, incident_w: &[f32], states: &mut [f32]);

    /// Tells it that it has had no power at `time`.
    fn lose_power(&mut self, time: Time);

    /// Its reflection while it has nothing to say.
    fn rest_state(&self) -> f32;

    /// Whether it stops when its capacitor is empty.
    fn needs_power(&self) -> bool;

    /// What becomes of the step from its rest state when it gets `surplus` times the power it needs.
    fn swing(&self, _surplus: f64) -> Complex {
        Complex::ONE
    }
}

/// Sets `states` to a `script` of symbols, from `elapsed` samples after its start, and to `rest`
/// beyond its end. A sample in which the state changes gets the mean of the two.
fn play(script: &[f32], rest: f32, symbol_samples: f64, elapsed: f64, states: &mut [f32]) {
    let state = |symbol: usize| script.get(symbol).copied().unwrap_or(rest);
    let mut symbol = (elapsed / symbol_samples) as usize;
    let mut done = 0;
    while done < states.len() {
        let edge = (symbol + 1) as f64 * symbol_samples - elapsed;
        let whole = (edge as usize).clamp(done, states.len());
        states[done..whole].fill(state(symbol));
        if let Some(straddling) = states.get_mut(whole) {
            let before = (edge - whole as f64).clamp(0.0, 1.0) as f32;
            *straddling = before * state(symbol) + (1.0 - before) * state(symbol + 1);
        }
        (done, symbol) = (whole + 1, symbol + 1);
    }
}

/// Buffers of one step, which all tags share.
pub struct Scratch {
    pub wave: Vec<Sample>,
    incident_w: Vec<f32>,
    states: Vec<f32>,
    ramp: Ramp,
}

impl Scratch {
    pub fn new(len: usize) -> Self {
        Self {
            wave: vec![Sample::ZERO; len],
            incident_w: vec![0.0; len],
            states: vec![0.0; len],
            ramp: Ramp::new(len),
        }
    }
}

pub struct Tag {
    firmware: Box<dyn Firmware>,
    channels: Channels,
    present: Range<Time>,
    harvester: Harvester,
    least_incident_w: f64,
    supply: Supply,
}

impl Tag {
    /// `room_rng` serves the effects that the paper's tags lack, so that those change no other draw.
    pub fn new(
        scene: &Scene,
        room: &Room,
        spec: &TagSpec,
        log: SentLog,
        mut rng: Generator,
        mut room_rng: Generator,
    ) -> Self {
        let model = &scene.impairments;
        let mut true_share = |stated: f64| {
            let error = from_db(model.tag_error_db * room_rng.random_range(-1.0..=1.0));
            (stated * error).min(stated.max(MAX_DRAWN_SHARE))
        };
        let (reflection, efficiency) = (true_share(spec.reflection), true_share(spec.efficiency));
        let track = room.track(scene, spec, &mut room_rng);
        let own_rng = Generator::from_rng(&mut rng);
        let firmware: Box<dyn Firmware> = match &spec.kind {
            &TagKind::Block { slot } => {
                Box::new(block::BlockTag::new(scene, &spec.id, slot, log, own_rng))
            }
            TagKind::Gen2 { tid, user } => {
                let memory = gen2::Memory::new(&spec.id, tid.as_deref(), user.as_deref());
                Box::new(gen2::Gen2Tag::new(scene, memory, log, own_rng))
            }
        };
        let harvester = Harvester { rectifier: model.rectifier, reflection, efficiency };
        let time = |seconds: f64| (seconds * scene.sample_rate_hz) as Time;
        Self {
            firmware,
            channels: match model.fading {
                Fading::Geometric => Channels::placed(scene, room, spec, track, reflection),
                _ => Channels::drawn(scene, spec, reflection, rng),
            },
            present: time(spec.arrives_s)..spec.leaves_s.map_or(Time::MAX, time),
            harvester,
            least_incident_w: harvester.incident_w(spec.consumption_w).max(MIN_NEED_W),
            supply: Supply::new(spec.consumption_w, model.storage_us * 1e-6 * scene.sample_rate_hz),
        }
    }

    /// Lets the channels move by `steps`, and draws them anew if `fade` is a new one.
    pub fn move_on(&mut self, steps: u32, fade: u64) {
        self.channels.move_on(steps, fade);
    }

    /// Adds this tag's reflection of `radiated` to `received`, and returns the power that it
    /// harvests meanwhile, unless it is out of the room.
    pub fn scatter(
        &mut self,
        time: Time,
        radiated: SamplesView,
        scratch: &mut Scratch,
        received: &mut Samples,
    ) -> Option<Harvest> {
        if !self.present.contains(&time) {
            return None;
        }
        let len = radiated.len();
        let (wave, states) = (&mut scratch.wave[..len], &mut scratch.states[..len]);
        self.channels.gather(time, radiated, &mut scratch.ramp, wave);
        let incident_w = f64::from(kernel::energy(wave)) / len as f64;
        let harvest_w = self.harvester.harvest_w(incident_w);
        if self.supply.run(harvest_w, len) || !self.firmware.needs_power() {
            let incident_w = &mut scratch.incident_w[..len];
            incident_w.fill(0.0);
            kernel::add_power(wave, incident_w);
            self.firmware.run(time, incident_w, states);
        } else {
            self.firmware.lose_power(time);
            states.fill(self.firmware.rest_state());
        }
        let (rest, swing) =
            (self.firmware.rest_state(), self.firmware.swing(incident_w / self.least_incident_w));
        let reflected = wave.iter_mut().zip(states);
        if swing == Complex::ONE {
            reflected.for_each(|(sample, state)| *sample *= *state);
        } else {
            let swing = narrow(swing);
            reflected.for_each(|(sample, state)| *sample *= swing * (*state - rest) + rest);
        }
        self.channels.spread(time, wave, &mut scratch.ramp, received);
        Some(Harvest { incident_w, harvest_w })
    }
}

/// A storage capacitor under a steady load, which it feeds whether the tag has started or not.
/// Energies are in watt-samples.
struct Supply {
    load_w: f64,
    capacity: f64,
    stored: f64,
    running: bool,
}

impl Supply {
    fn new(load_w: f64, hold_samples: f64) -> Self {
        Self { load_w, capacity: load_w * hold_samples, stored: 0.0, running: false }
    }

    /// Whether the tag can run through a stretch in which it harvests `harvest_w`.
    fn run(&mut self, harvest_w: f64, samples: usize) -> bool {
        let level = self.stored + (harvest_w - self.load_w) * samples as f64;
        let was_running = self.running;
        self.running = level >= if was_running { 0.0 } else { START_CHARGE * self.capacity };
        self.stored = level.clamp(0.0, self.capacity);
        was_running && self.running
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_capacitor_runs_a_tag_for_its_time_and_too_little_power_never_starts_it() {
        let mut supply = Supply::new(1.0, 2000.0);
        assert!((0..1000).all(|_| !supply.run(0.99, 100)));
        assert_eq!((0..100).filter(|_| !supply.run(2.0, 100)).count(), 2);
        assert_eq!((0..100).filter(|_| supply.run(0.0, 100)).count(), 20);
    }
}
