//! An amplifier's loss of gain, from a burst that steps between powers.
//!
//! The steps follow each other within a millisecond, so a room that moves changes them all alike.
//! Each is sent with both signs in a random order, so that no spur adds up over the burst.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::units::{from_db, to_db};
use scatterbeam_dsp::{Complex, Sample, SamplesView, kernel, widen};

/// The powers, against the highest. The last is taken as linear: a soft amplifier has a thirtieth of
/// its compression there.
pub const STEPS_DB: [f64; 5] = [0.0, -3.0, -6.0, -9.0, -15.0];
const STEPS: usize = STEPS_DB.len();
/// Their scatter gives the measurement's error.
const ROUNDS: usize = 16;
/// An error that is small beside any loss worth naming. With no row so clear, the clearest is used.
const CLEAR_ERROR_DB: f64 = 0.03;

pub struct Staircase {
    /// The samples for which each level is held. Only the middle half is used.
    hold: usize,
    /// Each step of each round, as it is first sent. Its negative follows.
    levels: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Compression {
    /// The gain lost at each step.
    pub loss_db: [f64; STEPS],
    /// The standard error of the first.
    pub error_db: f64,
    /// How far the phase turns between the lowest step and the highest.
    pub turn_deg: f64,
}

impl Staircase {
    pub fn new(power_w: f64, hold: usize) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let level = |index| {
            let sign = if rng.random() { 1.0 } else { -1.0 };
            sign * (power_w * from_db(STEPS_DB[index % STEPS])).sqrt()
        };
        Self { hold, levels: (0..ROUNDS * STEPS).map(level).collect() }
    }

    pub fn samples(&self) -> Vec<Sample> {
        let cells = self.levels.iter().flat_map(|&level| [level, -level]);
        cells.flat_map(|level| std::iter::repeat_n(Sample::from(level as f32), self.hold)).collect()
    }

    /// `heard` begins with the burst, and has its carrier near 0 Hz. An amplifier's loss is the same
    /// on every antenna, and a receiver's adds to it, so the least among the clear rows is taken.
    pub fn measure(&self, heard: SamplesView) -> Option<Compression> {
        let rows: Vec<_> = heard.rows().map(|row| self.measure_row(row)).collect();
        let least_error_db = rows.iter().map(|row| row.error_db).fold(f64::INFINITY, f64::min);
        let max_error_db = CLEAR_ERROR_DB.max(least_error_db);
        let clear = rows.into_iter().filter(|row| row.error_db <= max_error_db);
        clear.min_by(|a, b| a.loss_db[0].total_cmp(&b.loss_db[0]))
    }

    fn measure_row(&self, row: &[Sample]) -> Compression {
        let cell =
            |at: usize| widen(kernel::sum(&row[at * self.hold + self.hold / 4..][..self.hold / 2]));
        let gain = |index: usize| (cell(2 * index) - cell(2 * index + 1)) / self.levels[index];
        // Against the highest step of the same round, which has the least noise.
        let ratios = |step| (0..ROUNDS).map(move |at| gain(at * STEPS + step) / gain(at * STEPS));
        let mean = |step| ratios(step).sum::<Complex>() / ROUNDS as f64;
        let linear = mean(STEPS - 1);
        let scatter: f64 =
            ratios(STEPS - 1).map(|ratio| (ratio / linear).re - 1.0).map(|x| x * x).sum();
        let error = (scatter / (ROUNDS * (ROUNDS - 1)) as f64).sqrt();
        Compression {
            loss_db: std::array::from_fn(|step| to_db((linear / mean(step)).norm_sqr())),
            error_db: 2.0 * to_db(1.0 + error),
            turn_deg: -linear.arg().to_degrees(),
        }
    }
}

#[cfg(test)]
mod tests {
    use scatterbeam_dsp::Samples;

    use super::super::synthetic::{signal, tone};
    use super::*;

    /// Rapp's amplifier with p = 2, into a room with a walker, a ballast and a DC offset.
    fn measure(saturation_w: f64) -> Compression {
        let staircase = Staircase::new(2.0, 128);
        let sent = staircase.samples();
        let heard = signal(2e6, sent.len(), 1e-5, |t| {
            let input = widen(sent[((t * 2e6).round() as usize).saturating_sub(9)]);
            let drive = input.norm_sqr() / saturation_w;
            let output = input / (1.0 + drive * drive).powf(0.25) * Complex::cis(0.1 * drive);
            output * (1.0 + tone(0.01, 6.0, t) + tone(3e-5, 45e3, t)) + tone(1e-3, 7812.5, t)
        });
        // A second antenna, in a null, hears only noise.
        let rows = [signal(2e6, sent.len(), 1e-5, |_| Complex::ZERO), heard];
        staircase.measure(Samples::from_fn(2, sent.len(), |r, at| rows[r][at]).all()).unwrap()
    }

    #[test]
    fn the_loss_and_the_turn_are_those_of_the_amplifier_s_law() {
        for saturation_w in [1.5, 3.16, 1e6] {
            let found = measure(saturation_w);
            for (step_db, loss_db) in STEPS_DB.into_iter().zip(found.loss_db) {
                let expected = to_db(1.0 + (2.0 * from_db(step_db) / saturation_w).powi(2)) / 2.0;
                assert!((loss_db - expected).abs() < 0.02 + 3.0 * found.error_db, "{found:?}");
            }
            let expected = f64::to_degrees(0.1 * 2.0 * (1.0 - from_db(-15.0)) / saturation_w);
            assert!(found.error_db < 0.15 && (found.turn_deg - expected).abs() < 1.5, "{found:?}");
        }
    }
}
