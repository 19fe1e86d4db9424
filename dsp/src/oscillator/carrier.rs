//! Follows the phase and frequency of the leakage, and tells whether they move at all.

use arrayvec::ArrayVec;

use crate::whiten::Whitener;
use crate::{Complex, MAX_ANTENNAS, Sample, Samples, Window, kernel, narrow, widen};

/// Measurements averaged into the frequency.
const FREQUENCY_MEMORY: f64 = 32.0;
/// A measurement votes for phase noise when its phase errs this many times as much, in power, as
/// its amplitude. Thermal noise alone does so at most three times in ten.
const EXCESS: f64 = 4.0;
/// The share of the latest votes that decides.
const MAJORITY: f64 = 0.6;
const VOTE_MEMORY: f64 = 64.0;

/// Holds the leakage still, so that it can be averaged, on a radio whose oscillators differ.
///
/// On one whose oscillators agree it does nothing, and so adds no noise of its own. It follows
/// frequency offsets of up to half a turn between measurements.
#[derive(Clone, Debug)]
pub struct CarrierLoop {
    /// The phase in radians at the sample `position`, and its change with each sample.
    phase: f64,
    position: f64,
    radians_per_sample: f64,
    /// The distance between the last two measurements.
    interval: f64,
    frequency_measurements: f64,
    share_of_votes: f64,
    votes: f64,
    turns: Vec<Sample>,
}

impl CarrierLoop {
    /// A loop for stretches of up to `longest` samples, which expects noise until shown otherwise.
    pub fn new(longest: usize) -> Self {
        Self {
            phase: 0.0,
            position: f64::NEG_INFINITY,
            radians_per_sample: 0.0,
            interval: 0.0,
            frequency_measurements: 0.0,
            share_of_votes: 1.0,
            votes: 1.0,
            turns: vec![Sample::ZERO; longest],
        }
    }

    /// Whether the leakage's phase moves more than noise explains.
    pub fn is_noisy(&self) -> bool {
        self.share_of_votes > MAJORITY
    }

    /// Learns from `received`, which begins at the sample `position` and holds only leakage and
    /// noise. `expected` is that leakage as it would be if turned back.
    ///
    /// Returns the RMS share by which the two differ in amplitude, which no oscillator explains.
    pub fn learn(
        &mut self,
        position: u64,
        received: Window,
        expected: Window,
        whitener: &Whitener,
    ) -> f64 {
        let back = Complex::cis(-self.phase);
        let mut energy = 0.0;
        let (mut sum, mut phase_error, mut amplitude_error) = (Complex::ZERO, 0.0, 0.0);
        for index in 0..received.len() {
            let column = |window: Window, turn: Complex| {
                let mut values: ArrayVec<_, MAX_ANTENNAS> =
                    window.rows().map(|row| widen(row[index]) * turn).collect();
                whitener.apply_to_vector(&mut values);
                values
            };
            let (found, wanted) = (column(received, back), column(expected, Complex::ONE));
            let product: Complex = found.iter().zip(&wanted).map(|(a, b)| a * b.conj()).sum();
            let power = crate::beam::power_w(&wanted).max(f64::MIN_POSITIVE);
            // Beside the size of the product, so that a turn shows in the phase alone.
            amplitude_error += (product.norm_sqr().sqrt() - power).powi(2) / power;
            phase_error += product.im.powi(2) / power;
            (sum, energy) = (sum + product, energy + power);
        }
        self.votes = (self.votes + 1.0).min(VOTE_MEMORY);
        self.share_of_votes +=
            (f64::from(phase_error > EXCESS * amplitude_error) - self.share_of_votes) / self.votes;

        self.turn(position as f64 + (received.len() - 1) as f64 / 2.0, sum.arg());
        (amplitude_error / energy).sqrt()
    }

    /// Turns `samples`, which begin at the sample `position`, back by the carrier's phase.
    pub fn turn_back(&mut self, position: u64, samples: &mut Samples) {
        if self.phase == 0.0 && self.radians_per_sample == 0.0 {
            return;
        }
        let step = Complex::cis(-self.radians_per_sample);
        let mut turn =
            Complex::cis(-self.phase - self.radians_per_sample * (position as f64 - self.position));
        let turns = &mut self.turns[..samples.len()];
        turns.fill_with(|| {
            let next = turn * step;
            narrow(std::mem::replace(&mut turn, next))
        });
        samples.rows_mut().for_each(|row| kernel::multiply(turns, row));
    }

    /// Takes in that the phase has moved by `radians` on the way to the sample `middle`.
    fn turn(&mut self, middle: f64, radians: f64) {
        let interval = middle - std::mem::replace(&mut self.position, middle);
        if !self.is_noisy() {
            (self.radians_per_sample, self.frequency_measurements) = (0.0, 0.0);
            return;
        }
        self.phase = (self.phase + radians) % std::f64::consts::TAU;
        // Across a gap, nothing says how many turns were missed.
        if std::mem::replace(&mut self.interval, interval) == interval && interval > 0.0 {
            self.frequency_measurements = (self.frequency_measurements + 1.0).min(FREQUENCY_MEMORY);
            self.radians_per_sample +=
                (radians / interval - self.radians_per_sample) / self.frequency_measurements;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::gaussian;

    /// The loop after 200 blocks of a carrier that turns at this rate, and the worst error in the last.
    fn follow(radians_per_sample: f64) -> (CarrierLoop, f32) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(10);
        let (mut carrier, mut worst) = (CarrierLoop::new(200), 0.0);
        let expected = Samples::from_fn(2, 4, |_, _| Sample::ONE);
        for start in (0..200).map(|block| 200 * block) {
            let turned = |index| Complex::cis(radians_per_sample * (start + index) as f64);
            let mut block = Samples::from_fn(2, 200, |_, index| {
                narrow(turned(index) + gaussian(&mut rng, 1e-10))
            });
            carrier.learn(
                start as u64 + 15,
                block.window(15..19),
                expected.all(),
                &Whitener::new(2, 0),
            );
            carrier.turn_back(start as u64, &mut block);
            worst = block.row(1).iter().map(|sample| (sample - 1.0).norm()).fold(0.0, f32::max);
        }
        (carrier, worst)
    }

    #[test]
    fn an_offset_is_turned_back_and_a_steady_carrier_is_left_alone() {
        let (turning, error) = follow(-5e-3);
        assert!(turning.is_noisy() && error < 1e-4, "{error}");
        assert!(!follow(0.0).0.is_noisy());
    }
}
