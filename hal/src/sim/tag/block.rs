//! The firmware of a block-link tag.

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use scatterbeam_dsp::block::marker::{Heard, Listener};
use scatterbeam_dsp::block::{Framer, Payload};

use super::{Firmware, play};
use crate::Time;
use crate::sim::truth::SentLog;
use crate::sim::{Generator, Scene};

pub struct BlockTag {
    slot: usize,
    framer: Framer,
    listener: Listener,
    log: SentLog,
    rng: Generator,
    rest_state: f32,
    needs_power: bool,
    /// A symbol by this tag's clock, in samples.
    symbol_samples: f64,
    jitter_samples: f64,
    /// The state of each symbol of the present block; empty between blocks.
    script: Vec<f32>,
    /// When that block began: a sample, and a fraction that may be any size.
    origin: (Time, f64),
}

impl BlockTag {
    pub fn new(scene: &Scene, id: &str, slot: usize, log: SentLog, mut rng: Generator) -> Self {
        let model = &scene.impairments;
        let clock_error = 1e-6 * rng.random_range(-model.clock_ppm..=model.clock_ppm);
        Self {
            slot,
            framer: Framer::new(id, slot),
            listener: Listener::new(scene.block_symbols, scene.samples_per_symbol),
            log,
            rng,
            rest_state: if model.tags_rest { -1.0 } else { 0.0 },
            needs_power: model.tags_need_power,
            symbol_samples: scene.samples_per_symbol as f64 * (1.0 + clock_error),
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
    fn run(&mut self, time: Time, incident_w: &[f32], states: &mut [f32]) {
        let mut done = 0;
        for (index, &power) in incident_w.iter().enumerate() {
            if let Some(heard) = self.listener.push(power) {
                self.play(time + done as Time, &mut states[done..index]);
                self.begin_block(time + index as Time, heard);
                done = index;
            }
        }
        self.play(time + done as Time, &mut states[done..]);
    }

    fn lose_power(&mut self, _: Time) {
        self.listener.reset();
        self.script.clear();
    }

    fn rest_state(&self) -> f32 {
        self.rest_state
    }

    fn needs_power(&self) -> bool {
        self.needs_power
    }
}
