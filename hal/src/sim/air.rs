//! From the samples given to the transmitters to the samples taken by the receivers.

use rand::SeedableRng;
use scatterbeam_dsp::kernel::{self, Noise};
use scatterbeam_dsp::units::from_dbm;
use scatterbeam_dsp::{Sample, Samples, SamplesView, narrow, random};

use super::amplifier::{self, Amplifiers};
use super::clutter::Clutter;
use super::conformance::Conformance;
use super::converter::Converters;
use super::front_end::{Chains, Delay, tone};
use super::geometry::Room;
use super::impairments::amplitude;
use super::leakage::{ECHOES, Leakage};
use super::neighbour::Neighbour;
use super::sampler::{SampleClock, Sampler};
use super::tag::{Scratch, Tag};
use super::truth::{Truth, TruthRecorder};
use super::walls::Walls;
use super::{Generator, Scene};
use crate::Time;

/// The transmit converters' full scale over the most that an antenna is asked to send.
const DAC_HEADROOM: f64 = 1.25;
/// How far the receivers' gain can be lowered.
const GAIN_RANGE_DB: f64 = 30.0;

/// A [`Scene`] in motion. It has no clock: time is whatever the caller says.
pub struct Air {
    scene: Scene,
    dacs: Converters,
    delay: Delay,
    tx_chains: Chains,
    amplifiers: Amplifiers,
    leakage: Leakage,
    walls: Option<Walls>,
    clutter: Clutter,
    neighbour: Option<Neighbour>,
    tags: Vec<Tag>,
    conformance: Option<Conformance>,
    /// The foreign carrier's amplitude on each receive antenna; empty if there is none.
    foreign: Vec<Sample>,
    rx_chains: Chains,
    noise: Noise,
    sampler: Option<Sampler>,
    adcs: Converters,
    gain_left_db: f64,
    recorder: TruthRecorder,
    /// The step that slow things have been moved to.
    step: u64,
    outgoing: Samples,
    delayed: Samples,
    /// What leaves the antennas: `history` samples of the past, the present stretch, and
    /// `lookahead` samples beyond it, from which echoes are interpolated.
    radiated: Samples,
    history: usize,
    lookahead: usize,
    incoming: Samples,
    scratch: Scratch,
}

impl Air {
    /// The air at time zero, and the account of what will happen in it.
    ///
    /// # Panics
    /// If the scene has no antennas on one side, or blocks of no length.
    pub fn new(scene: &Scene) -> (Self, Truth) {
        let (tx, rx, step) = (scene.tx_antennas, scene.rx_antennas, scene.step_samples());
        // Each part has a stream of its own, so that turning one effect on changes no other's draws.
        let mut root = Generator::seed_from_u64(scene.seed);
        // The room's parts draw from a far stretch of the same sequence, however many tags there are.
        let mut room_root = root.clone();
        room_root.jump();
        let mut fork = || Generator::from_rng(&mut root);
        let mut room_fork = || Generator::from_rng(&mut room_root);
        let scene =
            &Scene { impairments: scene.impairments.drawn(&mut room_fork()), ..scene.clone() };
        let model = &scene.impairments;
        let room = Room::new(scene, &mut room_fork());
        let walls = Walls::new(scene, &room, &mut room_fork());
        let (history, lookahead) = walls.as_ref().map_or((ECHOES, 0), Walls::reach);
        let dac_full_scale_w = DAC_HEADROOM * scene.antenna_peak_w;
        let adc_full_scale_w = from_dbm(model.adc_full_scale_dbm);
        let oscillator_leak_db = model.oscillator_leak_db.unwrap_or(model.dc_offset_db);
        let foreign =
            random::rayleigh(&mut fork(), rx, 1e-3 * amplitude(model.foreign_dbm).powi(2));
        let (recorder, truth) = TruthRecorder::new(scene);
        let mut radiated = Samples::new(tx, history + lookahead + step);
        radiated.set_len(history + lookahead);
        let air = Self {
            dacs: Converters::new(scene, tx, dac_full_scale_w, oscillator_leak_db, &mut fork()),
            delay: Delay::new(scene, &mut fork()),
            tx_chains: Chains::new(scene, tx, model.frequency_offset_hz, &mut fork()),
            amplifiers: Amplifiers::new(scene, dac_full_scale_w, &mut room_fork()),
            leakage: Leakage::new(scene, &room, &mut fork()),
            walls,
            clutter: Clutter::new(scene, &room, &mut room_fork()),
            neighbour: Neighbour::new(scene, &room, &mut room_fork()),
            foreign: foreign
                .iter()
                .copied()
                .map(narrow)
                .filter(|gain| *gain != Sample::ZERO)
                .collect(),
            rx_chains: Chains::new(scene, rx, 0.0, &mut fork()),
            noise: Noise::new(&mut fork()),
            sampler: Sampler::new(scene),
            adcs: Converters::new(scene, rx, adc_full_scale_w, model.dc_offset_db, &mut fork()),
            tags: scene
                .tags
                .iter()
                .enumerate()
                .map(|(index, spec)| {
                    Tag::new(scene, &room, spec, recorder.logs(index), fork(), room_fork())
                })
                .collect(),
            conformance: scene
                .checks_timing()
                .then(|| Conformance::new(scene, recorder.violations())),
            gain_left_db: GAIN_RANGE_DB,
            recorder,
            step: 0,
            outgoing: Samples::new(tx, step),
            delayed: Samples::new(tx, step),
            radiated,
            history,
            lookahead,
            incoming: Samples::new(rx, step + 1),
            scratch: Scratch::new(step),
            scene: scene.clone(),
        };
        (air, truth)
    }

    /// Sets `received` to what the receivers take from `time` on, while the transmitters are given
    /// `transmitted`. Time may skip forward between calls, but not back.
    ///
    /// `time` is the transmitters'. If the receivers' [clock](Self::rx_clock) drifts against it,
    /// they take a few samples more or fewer than were transmitted.
    ///
    /// # Panics
    /// If `received` cannot hold as many samples as are taken.
    pub fn propagate(&mut self, time: Time, transmitted: SamplesView, received: &mut Samples) {
        let (step, block) = (self.scene.step_samples() as Time, self.scene.block_samples());
        received.set_len(0);
        let mut done = 0;
        while done < transmitted.len() {
            let now = time + done as Time;
            let room = (step - now % step).min(block - now % block) as usize;
            let stretch = done..transmitted.len().min(done + room);
            done = stretch.end;
            self.move_to(now);
            self.radiate(now, transmitted.window(stretch.clone()));
            self.scatter(now, stretch.len());
            self.receive(now);
            received.extend(self.incoming.all());
            if (now + stretch.len() as Time).is_multiple_of(block) {
                let floor_w = self.scene.sample_noise_w() + self.adcs.quantisation_w();
                self.recorder.close_block(floor_w / self.scene.samples_per_symbol as f64);
            }
        }
    }

    /// How the receivers count time.
    pub fn rx_clock(&self) -> SampleClock {
        SampleClock::of(&self.scene)
    }

    /// The power at which the receivers clip, if they do.
    pub fn rx_full_scale_w(&self) -> Option<f64> {
        self.adcs.full_scale_w()
    }

    /// As [`Receive::lower_gain`](crate::Receive::lower_gain).
    pub fn lower_gain(&mut self, db: f64) -> Option<f64> {
        let db = db.min(self.gain_left_db);
        self.gain_left_db -= db;
        self.adcs.raise_full_scale(db);
        self.rx_full_scale_w().filter(|_| db > 0.0)
    }

    /// As [`Receive::raise_gain`](crate::Receive::raise_gain).
    pub fn raise_gain(&mut self, db: f64) -> Option<f64> {
        let db = db.min(GAIN_RANGE_DB - self.gain_left_db);
        self.gain_left_db += db;
        self.adcs.raise_full_scale(-db);
        self.rx_full_scale_w().filter(|_| db > 0.0)
    }

    fn move_to(&mut self, time: Time) {
        let step = time / self.scene.step_samples() as Time;
        let steps = u32::try_from(step.saturating_sub(self.step)).unwrap_or(u32::MAX);
        self.step = step;
        let fade = self
            .scene
            .coherence_blocks
            .map_or(0, |blocks| time / self.scene.block_samples() / blocks);
        self.tags.iter_mut().for_each(|tag| tag.move_on(steps, fade));
        self.leakage.advance(steps);
    }

    fn radiate(&mut self, time: Time, transmitted: SamplesView) {
        if !self.recorder.has_begun() && transmitted.rows().any(|row| kernel::energy(row) > 0.0) {
            self.recorder.begin();
        }
        self.outgoing.set_len(0);
        self.outgoing.extend(transmitted);
        self.dacs.transmit(time, &mut self.outgoing);
        self.delay.apply(self.outgoing.all(), &mut self.delayed);
        self.tx_chains.apply(time, &mut self.delayed);
        self.amplifiers.apply(&mut self.delayed);
        self.radiated.discard(self.radiated.len() - self.history - self.lookahead);
        self.radiated.extend(self.delayed.all());
    }

    fn scatter(&mut self, time: Time, len: usize) {
        self.incoming.set_len(len);
        let end = self.history + len;
        let present = self.radiated.window(self.history..end);
        self.leakage.apply(self.radiated.window(self.history - ECHOES..end), &mut self.incoming);
        if let Some(walls) = &mut self.walls {
            walls.add(self.radiated.all(), &mut self.incoming);
        }
        self.clutter.add(time, present, &mut self.incoming);
        if let Some(neighbour) = &mut self.neighbour {
            neighbour.add(time, &mut self.incoming);
        }
        if let Some(conformance) = &mut self.conformance {
            conformance.watch(time, present);
        }
        for (index, tag) in self.tags.iter_mut().enumerate() {
            if let Some(harvest_w) =
                tag.scatter(time, present, &mut self.scratch, &mut self.incoming)
            {
                self.recorder.add_harvest(index, harvest_w, len);
            }
        }
        if !self.foreign.is_empty() {
            let carrier = &mut self.scratch.wave[..len];
            let cycles_per_sample =
                self.scene.impairments.foreign_offset_hz / self.scene.sample_rate_hz;
            carrier
                .iter_mut()
                .zip(tone(cycles_per_sample, time))
                .for_each(|(sample, value)| *sample = value);
            self.incoming
                .rows_mut()
                .zip(&self.foreign)
                .for_each(|(row, &gain)| kernel::add_scaled(gain, carrier, row));
        }
    }

    fn receive(&mut self, time: Time) {
        self.rx_chains.apply(time, &mut self.incoming);
        let intercept = amplitude(self.scene.impairments.intercept_db).powi(2);
        amplifier::compress(intercept * self.adcs.nominal_w(), &mut self.incoming);
        let noise_w = self.scene.sample_noise_w() as f32;
        self.incoming.rows_mut().for_each(|row| self.noise.add(noise_w, row));
        let rx_time =
            self.sampler.as_mut().map_or(time, |sampler| sampler.apply(time, &mut self.incoming));
        self.recorder.add_clipped(self.adcs.receive(rx_time, &mut self.incoming));
    }
}
