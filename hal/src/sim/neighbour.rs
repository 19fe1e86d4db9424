//! A second reader, which sends Gen2 commands with bare carrier between them.

use rand::{RngExt, SeedableRng};
use scatterbeam_dsp::{Sample, Samples};

use super::front_end::Chains;
use super::geometry::{Rays, Room, Track, bearing_in_view, moved};
use super::impairments::amplitude;
use super::ramp::Ramp;
use super::{Generator, Impairments, Scene};
use crate::Time;

/// How far from our oscillator it is simulated behind the converters' filters, in cycles per sample.
/// Up to here its carrier folds into their stop band, and its near sideband is still heard.
const FURTHEST_CYCLES: f64 = 0.52;
const RANGE_M: f64 = 20.0;
const PHASE_NOISE_BANDWIDTH_HZ: f64 = 150e3;
/// Its Tari is one of these, by the seed.
const TARIS_S: [f64; 2] = [12.5e-6, 25e-6];
const DELIMITER_S: f64 = 12.5e-6;
const DEPTH: f64 = 0.9;
/// The whole length of an edge, in Tari.
const EDGE_TARIS: f64 = 0.33;
/// The lengths of QueryRep, which is half of an inventory's commands, ACK and Query.
const COMMAND_BITS: [u32; 4] = [4, 4, 18, 22];
/// The carrier between two commands: from an empty slot to the reply with an EPC.
const PAUSE_S: std::ops::Range<f64> = 0.2e-3..1.5e-3;

pub struct Neighbour {
    commands: Commands,
    oscillator: Chains,
    path: Rays,
    wave: Samples,
    ramp: Ramp,
}

impl Neighbour {
    /// `None` if it is off, or so far from our oscillator that the converters' filters stop it.
    pub fn new(scene: &Scene, room: &Room, rng: &mut Generator) -> Option<Self> {
        let model = &scene.impairments;
        let level = amplitude(model.neighbour_dbm) * 1e-3f64.sqrt();
        let cycles = scene.carrier_cycles() + model.neighbour_offset_hz / scene.sample_rate_hz;
        if level == 0.0 || (model.filter_cutoff > 0.0 && cycles.abs() > FURTHEST_CYCLES) {
            return None;
        }
        let impairments = Impairments {
            phase_noise_dbc_hz: model.neighbour_phase_noise_dbc_hz,
            phase_noise_bandwidth_hz: PHASE_NOISE_BANDWIDTH_HZ,
            ..Impairments::default()
        };
        let its_radio = Scene { impairments, ..scene.clone() };
        let place = Track::at_rest(moved([0.0; 3], bearing_in_view(rng), RANGE_M));
        Some(Self {
            commands: Commands::new(scene.sample_rate_hz, Generator::from_rng(rng)),
            oscillator: Chains::new(&its_radio, 1, model.neighbour_offset_hz, rng),
            path: room.ray(scene, &room.rx, place, level),
            wave: Samples::new(1, scene.step_samples()),
            ramp: Ramp::new(0),
        })
    }

    /// Adds its signal to `received`, a stretch that begins at `time`.
    pub fn add(&mut self, time: Time, received: &mut Samples) {
        self.wave.set_len(received.len());
        self.commands.fill(time, self.wave.row_mut(0));
        self.oscillator.apply(time, &mut self.wave);
        self.path.spread(time, self.wave.row(0), &mut self.ramp, received);
    }
}

/// The envelope of commands of random bits. Times are in samples.
struct Commands {
    rng: Generator,
    sample_rate_hz: f64,
    tari: f64,
    /// The middles of the edges of the gap that is under way, or comes next.
    fall: f64,
    rise: f64,
    /// How many symbols of this command have been sent, and how many it has.
    sent: u32,
    symbols: u32,
}

impl Commands {
    fn new(sample_rate_hz: f64, mut rng: Generator) -> Self {
        let tari = TARIS_S[rng.random_range(0..TARIS_S.len())] * sample_rate_hz;
        let mut commands =
            Self { rng, sample_rate_hz, tari, fall: 0.0, rise: 0.0, sent: 0, symbols: 0 };
        commands.begin_command(0.0);
        commands
    }

    /// A pause from `now`, and then a delimiter.
    fn begin_command(&mut self, now: f64) {
        self.fall = now + self.rng.random_range(PAUSE_S) * self.sample_rate_hz;
        self.rise = self.fall + DELIMITER_S * self.sample_rate_hz;
        self.sent = 0;
        self.symbols = 2 + COMMAND_BITS[self.rng.random_range(0..COMMAND_BITS.len())];
    }

    fn next_gap(&mut self) {
        if self.sent == self.symbols {
            return self.begin_command(self.rise);
        }
        // The frame-sync's 0 and RTcal, and then the bits.
        let taris = match self.sent {
            0 => 1.0,
            1 => 3.0,
            _ => f64::from(self.rng.random_range(1..=2)),
        };
        self.sent += 1;
        self.rise += taris * self.tari;
        self.fall = self.rise - self.tari / 2.0;
    }

    fn fill(&mut self, time: Time, envelope: &mut [Sample]) {
        let (first, edge) = (time as f64, EDGE_TARIS * self.tari);
        if self.rise + edge < first - 1.0 {
            // Time has skipped.
            self.begin_command(first);
        }
        envelope.fill(Sample::ONE);
        loop {
            let index = |time: f64| (time - first).ceil() as usize;
            let (start, end) = (index(self.fall - edge / 2.0), index(self.rise + edge / 2.0));
            for (index, sample) in envelope.iter_mut().enumerate().take(end).skip(start) {
                let now = first + index as f64;
                let inside = (0.5 + (now - self.fall).min(self.rise - now) / edge).min(1.0);
                // A cubic step, whose spectrum falls as that of a raised cosine does.
                sample.re = (1.0 - DEPTH * inside * inside * (3.0 - 2.0 * inside)) as f32;
            }
            if end > envelope.len() {
                return;
            }
            self.next_gap();
        }
    }
}
