//! A tag: its two channels, its power supply, and the firmware of its protocol.

mod block;
mod channels;
mod gen2;
mod script;
mod slicer;
mod supply;

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use scatterbeam_dsp::rectifier::Harvester;
use scatterbeam_dsp::units::from_db;
use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, kernel, narrow};

use self::channels::Channels;
use self::supply::Supply;
use super::geometry::Room;
use super::ramp::Ramp;
use super::truth::{Harvest, Logs};
use super::{Fading, Generator, Scene, TagKind, TagSpec};
use crate::Time;

/// A Gen2 tag's own capacitor is followed in slices of this length: a tenth of the smallest ones.
const SLICE_US: f64 = 4.0;
/// The time constant with which a tag's supply voltage, and so its clock, follows its power.
const SETTLING_US: f64 = 200.0;
/// What stands for the need of a tag that consumes nothing.
const MIN_NEED_W: f64 = 1e-6;
/// No error takes a tag's reflection or efficiency beyond this.
const MAX_DRAWN_SHARE: f64 = 0.95;

/// What a tag does with the power that it hears.
trait Firmware: Send {
    /// Sets each sample's reflection, -1 to 1, from the power that arrives in and before it.
    /// Of late it has had `surplus` times the power that it needs.
    fn run(&mut self, time: Time, incident_w: &[f32], surplus: f64, states: &mut [f32]);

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
    /// For a capacitor that may run out within a step: the slices in which it is followed.
    slice_samples: Option<usize>,
    surplus: f64,
    settling_samples: f64,
}

impl Tag {
    /// `room_rng` serves the effects that the paper's tags lack, so that those change no other draw.
    pub fn new(
        scene: &Scene,
        room: &Room,
        spec: &TagSpec,
        logs: Logs,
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
            &TagKind::Block { slot } => Box::new(block::BlockTag::new(
                scene,
                &spec.id,
                slot,
                logs.sent,
                own_rng,
                &mut room_rng,
            )),
            TagKind::Gen2 { tid, user } => {
                let memory = gen2::Memory::new(&spec.id, tid.as_deref(), user.as_deref());
                Box::new(gen2::Gen2Tag::new(scene, memory, logs, own_rng, &mut room_rng))
            }
        };
        let harvester = Harvester { rectifier: model.rectifier, reflection, efficiency };
        let samples = |us: f64| us * 1e-6 * scene.sample_rate_hz;
        let (own_storage_us, start_us) = match spec.kind {
            TagKind::Block { .. } => (None, 0.0),
            TagKind::Gen2 { .. } => (model.gen2_storage_us, model.gen2_start_us),
        };
        let storage_us = own_storage_us.unwrap_or(model.storage_us);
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
            supply: Supply::new(spec.consumption_w, samples(storage_us), samples(start_us)),
            slice_samples: own_storage_us.map(|_| (samples(SLICE_US) as usize).max(1)),
            surplus: 0.0,
            settling_samples: samples(SETTLING_US),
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
        let surplus = incident_w / self.least_incident_w;
        self.surplus += (surplus - self.surplus) * (len as f64 / self.settling_samples).min(1.0);
        let powers_w = &mut scratch.incident_w[..len];
        powers_w.fill(0.0);
        kernel::add_power(wave, powers_w);
        match self.slice_samples.filter(|_| self.may_start_or_stop(powers_w)) {
            Some(slice_samples) => self.run_in_slices(time, slice_samples, powers_w, states),
            None => {
                let is_powered = self.supply.run(harvest_w, len);
                self.run(time, is_powered, powers_w, states);
            }
        }
        let (rest, swing) = (self.firmware.rest_state(), self.firmware.swing(surplus));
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

    fn may_start_or_stop(&self, powers_w: &[f32]) -> bool {
        let need_w = self.least_incident_w as f32;
        !self.supply.has_started() || powers_w.iter().any(|&power_w| power_w < need_w)
    }

    /// Follows the capacitor a slice at a time, and runs the firmware from each change to the next.
    fn run_in_slices(
        &mut self,
        time: Time,
        slice_samples: usize,
        powers_w: &[f32],
        states: &mut [f32],
    ) {
        let (mut start, mut was_powered) = (0, false);
        for (index, slice) in powers_w.chunks(slice_samples).enumerate() {
            let incident_w = f64::from(slice.iter().sum::<f32>()) / slice.len() as f64;
            let is_powered = self.supply.run(self.harvester.harvest_w(incident_w), slice.len());
            let at = index * slice_samples;
            if at > 0 && is_powered != was_powered {
                self.run(
                    time + start as Time,
                    was_powered,
                    &powers_w[start..at],
                    &mut states[start..at],
                );
                start = at;
            }
            was_powered = is_powered;
        }
        self.run(time + start as Time, was_powered, &powers_w[start..], &mut states[start..]);
    }

    fn run(&mut self, time: Time, is_powered: bool, powers_w: &[f32], states: &mut [f32]) {
        if is_powered || !self.firmware.needs_power() {
            self.firmware.run(time, powers_w, self.surplus, states);
        } else {
            self.firmware.lose_power(time);
            states.fill(self.firmware.rest_state());
        }
    }
}
