//! Known leakage, oscillators, interference and noise go in, and theory says what must come out.

use std::f64::consts::PI;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::random::{gaussian, phasor, rayleigh};
use crate::{Vector, antennas, pilots};

const ANTENNAS: usize = 4;
const NOISE_W: f64 = 1e-9;
/// The samples of a quiet stretch, and from one training stretch to the next.
const QUIET: usize = 64;
const INTERVAL: u64 = 400;

/// A radio whose leakage, about 1 W on each antenna, is 90 dB over its noise.
struct Bench {
    rng: Xoshiro256PlusPlus,
    leakage: Matrix,
    /// The frequency offset, in radians an interval.
    turn: f64,
    phase_variance: f64,
    interferer: Vector,
    position: u64,
    front_end: FrontEnd,
}

impl Bench {
    fn new(snapshots: usize) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(12);
        Self {
            leakage: Matrix::from_fn(ANTENNAS, ANTENNAS, |_, _| gaussian(&mut rng, 1.0)),
            rng,
            turn: 0.0,
            phase_variance: 0.0,
            interferer: Vector::zeros(ANTENNAS),
            position: 0,
            front_end: FrontEnd::new(FrontEndParams {
                rx_antennas: ANTENNAS,
                tx_antennas: ANTENNAS,
                oscillators: Oscillators::Shared,
                max_len: QUIET,
                snapshots,
                max_carrier_interval: 2.5 * INTERVAL as f64,
            }),
        }
    }

    fn random_beam(&mut self) -> Vector {
        rayleigh(&mut self.rng, ANTENNAS, 1.0).normalize()
    }

    /// What arrives of `sent`, one interval after the last call.
    fn receive(&mut self, sent: &Samples) -> Samples {
        self.position += INTERVAL;
        let mut received = Samples::new(ANTENNAS, sent.len());
        for index in 0..sent.len() {
            let offset = self.turn * (self.position + index as u64) as f64 / INTERVAL as f64;
            let phase = offset + gaussian(&mut self.rng, 2.0 * self.phase_variance).re;
            let amplitudes = Vector::from_column_slice(&antennas::snapshot(sent.all(), index));
            let values = &self.leakage * amplitudes * Complex::cis(phase)
                + &self.interferer * phasor(&mut self.rng)
                + rayleigh(&mut self.rng, ANTENNAS, NOISE_W);
            antennas::set_snapshot(&mut received, index, values.as_slice());
        }
        received
    }

    fn receive_carrier(&mut self, beam: &Vector) -> Samples {
        self.receive(&Samples::from_fn(ANTENNAS, QUIET, |antenna, _| narrow(beam[antenna])))
    }

    /// Trains on one quiet stretch under `beam`, and returns its residue over the noise.
    fn train_on_carrier(&mut self, beam: &Vector) -> f64 {
        let mut quiet = self.receive_carrier(beam);
        self.front_end.track_carrier(self.position, quiet.all(), beam.as_slice());
        self.front_end.derotate(self.position, &mut quiet, 0);
        let carrier = antennas::means(quiet.all());
        self.front_end.learn_quiet(beam.as_slice(), &carrier, &mut quiet) / NOISE_W
    }

    /// Trains on one silent slot of 1 W.
    fn train_on_pilots(&mut self) {
        let mut sent = Samples::new(ANTENNAS, ANTENNAS);
        pilots::fill(&mut sent, 0.25);
        let (mut slot, mut expected) = (self.receive(&sent), sent.clone());
        let front_end = &mut self.front_end;
        front_end.expect_pilots(ANTENNAS, 0.25);
        front_end.canceller().predict(sent.all(), &mut expected);
        front_end.track_pilots(self.position, slot.all(), expected.all());
        front_end.derotate(self.position, &mut slot, 0);
        front_end.learn_interference(slot.all());
        front_end.learn_leakage(slot.all(), sent.all());
    }

    /// The power over the noise, in each remaining dimension, that the front end leaves of `beam`
    /// by prediction alone.
    fn residue(&mut self, beam: &Vector) -> f64 {
        let (mut received, mut clean) = (self.receive_carrier(beam), Samples::new(ANTENNAS, QUIET));
        let carrier = self.front_end.leakage() * beam;
        self.front_end.derotate(self.position, &mut received, 0);
        self.front_end.set_beam(beam.as_slice(), carrier.as_slice());
        self.front_end.clean(
            carrier.as_slice(),
            Projection::Apply,
            &mut received,
            0..QUIET,
            &mut clean,
        );
        let energy = f64::from(clean.rows().map(kernel::energy).sum::<f32>());
        energy / QUIET as f64 / self.front_end.remaining_dimensions() / NOISE_W
    }

    fn mean_residue_of_new_beams(&mut self) -> f64 {
        let beams: Vec<_> = (0..10).map(|_| self.random_beam()).collect();
        beams.iter().map(|beam| self.residue(beam)).sum::<f64>() / 10.0
    }

    /// Under a beam of 1 W, the error variance of the leakage adds to the noise.
    #[track_caller]
    fn assert_cancels_as_predicted(&mut self) {
        let predicted = 1.0 + self.front_end.canceller().error_variance() / NOISE_W;
        assert_near(self.mean_residue_of_new_beams(), predicted, 0.07);
    }

    /// The loop's error of frequency, in radians an interval.
    fn frequency_error(&self) -> f64 {
        self.front_end.pll.radians_per_sample() * INTERVAL as f64 - self.turn
    }
}

#[track_caller]
fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() < share, "{found} for {expected}");
}

#[test]
fn pilots_give_the_noise_floor_and_cancel_any_beam_down_to_it() {
    let mut bench = Bench::new(ANTENNAS);
    (0..300).for_each(|_| bench.train_on_pilots());
    assert!(!bench.front_end.has_phase_noise() && !bench.front_end.whitener().is_active());
    assert_near(bench.front_end.noise_w(), NOISE_W, 0.1);
    bench.assert_cancels_as_predicted();
    assert!(bench.front_end.canceller().error_variance() < 0.1 * NOISE_W);
}

#[test]
fn beams_give_the_same_noise_floor_and_the_same_leakage() {
    let mut bench = Bench::new(16);
    for _ in 0..100 {
        let beam = bench.random_beam();
        bench.train_on_carrier(&beam);
    }
    assert!(!bench.front_end.has_phase_noise() && !bench.front_end.whitener().is_active());
    assert_near(bench.front_end.noise_w(), NOISE_W, 0.03);
    // The estimate errs by less than one mean of a quiet does.
    assert_near(bench.mean_residue_of_new_beams(), 1.0 + 0.5 / QUIET as f64, 0.07);
}

#[test]
fn pilots_lock_the_loop_within_half_a_turn_and_alias_beyond() {
    for (turn, alias) in [(0.01, 0.0), (-0.95 * PI, 0.0), (0.95 * PI, 0.0), (1.05 * PI, -2.0 * PI)]
    {
        let mut bench = Bench { turn, ..Bench::new(ANTENNAS) };
        (0..300).for_each(|_| bench.train_on_pilots());
        let error = bench.frequency_error() - alias;
        assert!(error.abs() < 1e-4, "{error} at {turn}");
    }
}

#[test]
fn repeated_beams_lock_the_loop_and_it_coasts_through_the_others() {
    let mut bench = Bench { turn: -0.95 * PI, ..Bench::new(16) };
    // Long enough for the whitener to forget the first stretch, which was not derotated.
    for _ in 0..150 {
        let beam = bench.random_beam();
        bench.train_on_carrier(&beam);
        // Twice as long a wait holds nearly a whole turn, which the locked loop must unwrap.
        for wait in [0, INTERVAL] {
            bench.position += wait;
            bench.train_on_carrier(&beam);
        }
    }
    assert!(bench.frequency_error().abs() < 1e-5);
    assert!(!bench.front_end.has_phase_noise());
    assert_near(bench.front_end.noise_w(), NOISE_W, 0.05);
}

#[test]
fn phase_noise_is_projected_out_from_where_it_equals_the_noise() {
    for (times_noise, is_found) in [(0.3, false), (2.0, true), (1e3, true)] {
        let mut bench = Bench::new(16);
        let beam = bench.random_beam();
        // What thermal noise adds to the phase: half its power, over the carrier's.
        let thermal = NOISE_W / 2.0 / (&bench.leakage * &beam).norm_squared();
        bench.phase_variance = times_noise * thermal;
        let residue = (0..100).map(|_| bench.train_on_carrier(&beam)).sum::<f64>() / 100.0;
        assert_eq!(bench.front_end.has_phase_noise(), is_found, "{times_noise}");
        assert_near(bench.front_end.phase_variance(), (1.0 + times_noise) * thermal, 0.08);
        let kept = if is_found { 0.0 } else { times_noise / (2 * ANTENNAS) as f64 };
        assert_near(residue, 1.0 + kept, 0.03);
    }
}

#[test]
fn an_interferer_is_brought_down_to_the_noise_and_not_taken_for_phase_noise() {
    let mut bench = Bench::new(16);
    bench.interferer = rayleigh(&mut bench.rng, ANTENNAS, 1e4 * NOISE_W);
    let beam = bench.random_beam();
    assert!(bench.train_on_carrier(&beam) > 1e3);
    (0..100).for_each(|_| _ = bench.train_on_carrier(&beam));
    assert!(!bench.front_end.has_phase_noise());
    assert_near(bench.front_end.noise_w(), NOISE_W, 0.1);
}

#[test]
fn phase_noise_under_an_interferer_is_found_as_soon_as_that_is_whitened() {
    let mut bench = Bench::new(16);
    bench.interferer = rayleigh(&mut bench.rng, ANTENNAS, 1e5 * NOISE_W);
    bench.phase_variance = 1e2 * NOISE_W;
    let beam = bench.random_beam();
    (0..16).for_each(|_| _ = bench.train_on_carrier(&beam));
    assert!(bench.front_end.whitener().is_active() && !bench.front_end.has_phase_noise());
    bench.train_on_carrier(&beam);
    assert!(bench.front_end.has_phase_noise());
    assert!(bench.front_end.noise_w() < 10.0 * NOISE_W);
}

#[test]
fn a_clone_keeps_what_was_learned_while_the_original_learns_another_channel() {
    let mut bench = Bench::new(ANTENNAS);
    (0..300).for_each(|_| bench.train_on_pilots());
    let saved = bench.front_end.clone();
    bench.leakage.transpose_mut();
    bench.front_end.forget_leakage();
    bench.train_on_pilots();
    // One slot leaves an error as large as the noise, in only 16 entries.
    assert_near(bench.mean_residue_of_new_beams(), 2.0, 0.4);
    bench.leakage.transpose_mut();
    bench.front_end = saved;
    bench.assert_cancels_as_predicted();
}
