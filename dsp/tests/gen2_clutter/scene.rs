//! One RN16 among noise, phase noise, a ballast, a lamp and another reader, with no carrier.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::decimator::Decimator;
use scatterbeam_dsp::gen2::{DivideRatio, Encoding, Format, Receiver, Reply, Uplink};
use scatterbeam_dsp::{Complex, Samples, narrow, random};

const RATE_HZ: f64 = 2e6;
pub const OFF: f64 = -300.0;

/// Levels are in dB over the tag, on each antenna. Each effect comes from a random direction.
#[derive(Clone, Copy, Debug)]
pub struct Scene {
    pub antennas: usize,
    pub encoding: Encoding,
    pub blf_hz: f64,
    /// The tag's energy in a bit, over all antennas, against the density of white noise.
    pub ebn0_db: f64,
    /// White noise along one real dimension: its power in the mean over a bit.
    pub phase_noise_db: f64,
    /// Tones at 45 and 90 kHz, of which the first wanders by 250 Hz, 100 times a second.
    pub ballast_db: f64,
    /// A step at a random time, and how long that takes.
    pub lamp_db: f64,
    pub lamp_rise_s: f64,
    /// A carrier that is keyed by raised cosines.
    pub neighbour_db: f64,
    pub neighbour_hz: f64,
}

pub const QUIET: Scene = Scene {
    antennas: 1,
    encoding: Encoding::Fm0,
    blf_hz: 40e3,
    ebn0_db: 30.0,
    phase_noise_db: OFF,
    ballast_db: OFF,
    lamp_db: OFF,
    lamp_rise_s: 1e-7,
    neighbour_db: OFF,
    neighbour_hz: -500e3,
};

#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub found: u64,
    pub right: u64,
    pub wrong: u64,
    /// Over the replies that were read: the mean SINR, and the mean gain of the signature.
    pub sinr_db: f64,
    pub gain: f64,
    /// The mean square of the signature's error, against what the receiver says of that.
    pub error_ratio: f64,
}

impl Scene {
    fn link(&self) -> Uplink {
        let Self { blf_hz, encoding, .. } = *self;
        Uplink { blf_hz, divide_ratio: DivideRatio::Eight, encoding, trext: true }
    }

    /// Receives this many replies as a live reader would. With a `size` of 0 there is no tag.
    pub fn receive(&self, replies: u64, size: f64) -> Outcome {
        let (link, mut outcome) = (self.link(), Outcome::default());
        let factor = ((link.chip_s() * RATE_HZ / 6.0) as usize).max(1);
        let rate_hz = RATE_HZ / factor as f64;
        let receiver = Receiver::new(self.antennas, rate_hz, link, 2 * link.reply_chips(16));
        let mut receiver = receiver.with_channel_filter(factor);
        let starts_s = 17.0 * link.chip_s()..=22.0 * link.chip_s();
        let slowest_s = link.chip_s() / (0.975 - link.tolerance());
        let preamble_s = starts_s.end() + (link.preamble().count() + 2) as f64 * slowest_s;
        let preamble_len = ((preamble_s + receiver.look_ahead_s()) * rate_hz) as usize;
        for seed in 0..replies {
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
            let rn16 = rng.random();
            let (sent, signature, end_s) = self.record(rn16, size, &mut rng);
            let mut samples = Samples::new(self.antennas, sent.len());
            samples.set_len(0);
            Decimator::new(self.antennas, factor, sent.len()).push(sent.all(), &mut samples);
            // The decimator's first output lacks its past.
            samples.discard(1);

            let early = samples.window(0..preamble_len);
            let whole = samples.window(0..((end_s + receiver.delay_s()) * rate_hz) as usize);
            let mut heard = None;
            let allocations = allocation_counter::measure(|| {
                heard = receiver.acquire(early, starts_s.clone()).map(|preamble| {
                    receiver.reload_for(whole, &preamble, 16);
                    (receiver.read(&preamble, Format::Rn16), preamble)
                });
            });
            assert_eq!(allocations.count_total, 0, "{self:?}");
            let Some((reception, preamble)) = heard else { continue };
            outcome.found += 1;
            let is_sure = reception.reply.is_ok() && receiver.is_sure(&preamble);
            if is_sure {
                let pairs = || receiver.signature().iter().zip(&signature);
                outcome.sinr_db += 10.0 * reception.sinr.log10();
                outcome.gain +=
                    pairs().map(|(a, b)| (a / b).re).sum::<f64>() / self.antennas as f64;
                outcome.error_ratio += pairs().map(|(a, b)| (a - b).norm_sqr()).sum::<f64>()
                    / receiver.signature_error().power_w();
            }
            match reception.reply {
                Ok(reply) if is_sure && reply == Reply::Rn16(rn16) => outcome.right += 1,
                Ok(_) if is_sure => outcome.wrong += 1,
                _ => {}
            }
        }
        for sum in [&mut outcome.sinr_db, &mut outcome.gain, &mut outcome.error_ratio] {
            *sum /= outcome.right.max(1) as f64;
        }
        outcome
    }

    /// The samples, the tag's signature, and when its reply ends.
    fn record(
        &self,
        rn16: u16,
        size: f64,
        rng: &mut Xoshiro256PlusPlus,
    ) -> (Samples, Vec<Complex>, f64) {
        let link = self.link();
        let chips: Vec<_> = link.chips(&Reply::Rn16(rn16).encode()).collect();
        let chip_s = link.chip_s() / (1.0 + link.tolerance() * rng.random_range(-1.0..1.0));
        let start_s = link.chip_s() * rng.random_range(18.5..21.0);
        let end_s = start_s + chips.len() as f64 * chip_s;
        let samples_per_bit = link.encoding.chips_per_bit() as f64 * link.chip_s() * RATE_HZ;
        let noise = self.antennas as f64 * samples_per_bit / 10f64.powf(self.ebn0_db / 10.0);
        let levels_db =
            [0.0, self.phase_noise_db, self.ballast_db, self.lamp_db, self.neighbour_db];
        let [tag, phase_noise, ballast, lamp, neighbour] = levels_db.map(|db| -> Vec<Complex> {
            (0..self.antennas).map(|_| random::phasor(rng) * 10f64.powf(db / 20.0)).collect()
        });
        let [first, second, ripple, keying] = [0; 4].map(|_| rng.random_range(0.0..TAU));
        let lamp_s = rng.random_range(0.0..end_s);

        let mut samples = Samples::new(self.antennas, ((end_s + 6.0 * chip_s) * RATE_HZ) as usize);
        for index in 0..samples.len() {
            let time_s = (index as f64 + 0.5) / RATE_HZ;
            // The mean of the tag's state over the sample, from four points.
            let state_at = |quarter: i32| {
                let chip = (time_s + (f64::from(quarter) - 1.5) / 4.0 / RATE_HZ - start_s) / chip_s;
                if chip >= 0.0 && chips.get(chip as usize) == Some(&true) { 0.25 } else { -0.25 }
            };
            let state = size * (0..4).map(state_at).sum::<f64>();
            let turn = random::gaussian(rng, 2.0 * samples_per_bit).re;
            let inverter = TAU * 45e3 * time_s + 2.5 * (TAU * 100.0 * time_s + ripple).sin();
            let tones = (inverter + first).cos() + (2.0 * inverter + second).cos();
            let lit = ((time_s - lamp_s) / self.lamp_rise_s).clamp(0.0, 1.0);
            let level = 1.0 - 0.9 * (TAU * 14e3 * time_s + keying).cos().powi(8);
            let other = Complex::from_polar(level, TAU * self.neighbour_hz * time_s);
            for (r, row) in samples.rows_mut().enumerate() {
                let real =
                    tag[r] * state + phase_noise[r] * turn + ballast[r] * tones + lamp[r] * lit;
                row[index] = narrow(real + neighbour[r] * other + random::gaussian(rng, noise));
            }
        }
        (samples, tag, end_s)
    }
}
