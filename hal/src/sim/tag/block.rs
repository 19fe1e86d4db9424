//! The firmware of a block-link tag.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use scatterbeam_dsp::block::marker::{Heard, Listener};
use scatterbeam_dsp::block::{Framer, Payload};

use super::Firmware;
use super::script::play;
use super::slicer::{Edge, Slicer};
use crate::Time;
use crate::sim::truth::SentLog;
use crate::sim::{Generator, Scene};

/// The time constant of the envelope detector, in symbols: a tenth of a marker's chip.
const DETECTOR_SYMBOLS: f64 = 0.05;
/// With fewer samples in a symbol, the marker is timed only to the sample.
const MIN_TIMED_SAMPLES: usize = 8;

pub struct BlockTag {
    slot: usize,
    framer: Framer,
    listener: Listener,
    comparator: Option<Comparator>,
    log: SentLog,
    rng: Generator,
    rest_state: f32,
    needs_power: bool,
    /// A symbol by this tag's clock, in samples: at the power that it needs, and in this block.
    least_power_symbol_samples: f64,
    symbol_samples: f64,
    /// The share by which its clock speeds up with each tenfold of power.
    pull: f64,
    jitter_samples: f64,
    /// The state of each symbol of the present block; empty between blocks.
    script: Vec<f32>,
    /// When that block began: a sample, and a fraction that may be any size.
    origin: (Time, f64),
}

/// A slicer's output, as the powers that a [`Listener`] takes.
struct Comparator {
    slicer: Slicer,
    /// Whether a sample with an edge holds the share of it that was high, which times the edge.
    times_edges: bool,
    powers: Vec<f32>,
}

impl Comparator {
    fn new(scene: &Scene, rng: &mut Generator) -> Option<Self> {
        let symbol_s = scene.samples_per_symbol as f64 / scene.sample_rate_hz;
        let mean_s = 1e-6 * scene.impairments.block_slicer_mean_us;
        Slicer::new(scene, DETECTOR_SYMBOLS * symbol_s, mean_s, rng).map(|slicer| Self {
            slicer,
            times_edges: scene.samples_per_symbol >= MIN_TIMED_SAMPLES,
            powers: Vec::with_capacity(scene.step_samples()),
        })
    }

    /// Those shares are of the time since the sample before, and so come this many samples late.
    fn lag(&self) -> f32 {
        if self.times_edges { 0.5 } else { 0.0 }
    }

    fn run(&mut self, incident_w: &[f32]) -> &[f32] {
        let mut is_high = self.slicer.is_high();
        self.powers.clear();
        for &Edge { at, rises } in self.slicer.slice(incident_w) {
            let index = (at.ceil() as usize).max(self.powers.len());
            self.powers.resize(index, f32::from(is_high));
            let after = if self.times_edges { index as f32 - at } else { 1.0 };
            self.powers.push(if rises { after } else { 1.0 - after }.powi(2));
            is_high = rises;
        }
        self.powers.resize(incident_w.len(), f32::from(is_high));
        &self.powers
    }
}

impl BlockTag {
    pub fn new(
        scene: &Scene,
        id: &str,
        slot: usize,
        log: SentLog,
        mut rng: Generator,
        room_rng: &mut Generator,
    ) -> Self {
        let model = &scene.impairments;
        let clock_error = 1e-6 * rng.random_range(-model.clock_ppm..=model.clock_ppm);
        let symbol_samples = scene.samples_per_symbol as f64 * (1.0 + clock_error);
        Self {
            slot,
            comparator: Comparator::new(scene, room_rng),
            framer: Framer::new(id, slot),
            listener: Listener::new(scene.block_symbols, scene.samples_per_symbol),
            log,
            rng,
            rest_state: if model.tags_rest { -1.0 } else { 0.0 },
            needs_power: model.tags_need_power,
            least_power_symbol_samples: symbol_samples,
            symbol_samples,
            pull: 1e-6 * model.clock_pull_ppm,
            jitter_samples: model.start_jitter_us * 1e-6 * scene.sample_rate_hz,
            script: Vec::with_capacity(scene.block_symbols),
            origin: (0, 0.0),
        }
    }

    /// Writes the script of the block whose marker ends `now`, with a payload that only this tag knows.
    fn begin_block(&mut self, now: Time, Heard { layout, age, earlier }: Heard) {
        self.script.clear();
        if self.slot >= layout.slots() {
            return;
        }
        let mut payload: Payload = std::iter::repeat_n(0, layout.payload_bytes()).collect();
        self.rng.fill_bytes(&mut payload);
        self.log.add(&payload);
        self.script.resize(layout.frame().start, self.rest_state);
        self.script[layout.slot(self.slot)].fill(1.0);
        self.script.extend(self.framer.encode(&payload).map(|bit| if bit { 1.0 } else { -1.0 }));
        let jitter = self.jitter_samples * self.rng.sample::<f64, _>(StandardNormal);
        self.origin = (now.saturating_sub(age as Time), jitter - f64::from(earlier));
    }

    fn play(&self, time: Time, states: &mut [f32]) {
        let elapsed = (time - self.origin.0) as f64 - self.origin.1;
        play(&self.script, self.rest_state, self.symbol_samples, elapsed, states);
    }
}

impl Firmware for BlockTag {
    fn run(&mut self, time: Time, incident_w: &[f32], surplus: f64, states: &mut [f32]) {
        let mut comparator = self.comparator.take();
        let lag = comparator.as_ref().map_or(0.0, Comparator::lag);
        let powers =
            comparator.as_mut().map_or(incident_w, |comparator| comparator.run(incident_w));
        let mut done = 0;
        for (index, &power) in powers.iter().enumerate() {
            if let Some(mut heard) = self.listener.push(power) {
                self.play(time + done as Time, &mut states[done..index]);
                heard.earlier += lag;
                let faster = 1.0 + self.pull * surplus.max(1.0).log10();
                self.symbol_samples = self.least_power_symbol_samples / faster;
                self.begin_block(time + index as Time, heard);
                done = index;
            }
        }
        self.play(time + done as Time, &mut states[done..]);
        self.comparator = comparator;
    }

    fn lose_power(&mut self, _: Time) {
        self.listener.reset();
        if let Some(comparator) = &mut self.comparator {
            comparator.slicer.reset();
        }
        self.script.clear();
    }

    fn rest_state(&self) -> f32 {
        self.rest_state
    }

    fn needs_power(&self) -> bool {
        self.needs_power
    }
}
