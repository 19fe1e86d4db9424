//! The doctor's test signal, and what one capture of it shows.
//!
//! It holds silence, for the noise; rounds of slow pilots, for the leakage; and a different PN
//! code on each antenna, for the delay. Nothing in it is shorter than a symbol, so no tag takes it
//! for a marker.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::timing::Correlator;
use scatterbeam_dsp::{Matrix, Sample, Samples, SamplesView, kernel, narrow, pilots};
use scatterbeam_hal::sounding::PnCode;

/// Lengths, in symbols. The delay is looked for within the guard either way.
const QUIET: usize = 256;
const GUARD: usize = 64;
/// Long enough to tell the codes of 32 antennas apart.
const CODE: usize = 1024;
/// Each pilot is held this long, and only the middle is used, clear of the filters' ringing.
const HOLD: usize = 16;
const KEPT: usize = 4;
/// Each round is cancelled with the leakage of the one before, which shows how still it holds.
const ROUNDS: usize = 16;

/// The test signal at one power.
pub struct Signal {
    pub samples: Samples,
    /// One round of the pilots as they are kept: a column a symbol.
    round: Samples,
    /// One for each antenna.
    codes: Vec<PnCode>,
    samples_per_symbol: usize,
}

/// What a capture showed. Powers are in one symbol, after the matched filter.
pub struct Survey {
    /// On each receive antenna.
    pub noise_w: Vec<f64>,
    /// The largest magnitude among the samples taken in silence.
    pub quiet_peak: f64,
    /// R × M.
    pub leakage: Matrix,
    /// The variance that noise gives an entry of `leakage`, for each watt of it.
    pub variance_per_w: f64,
    /// On one antenna, before and after the leakage learnt from the round before is taken out.
    pub received_w: f64,
    pub residue_w: f64,
}

impl Signal {
    /// `power_w` is for all antennas together.
    pub fn new(antennas: usize, samples_per_symbol: usize, power_w: f64) -> Self {
        let each_w = power_w / antennas as f64;
        let mut tones = Samples::new(antennas, antennas);
        pilots::fill(&mut tones, each_w);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let codes: Vec<_> =
            (0..antennas).map(|_| PnCode::new(&mut rng, CODE, samples_per_symbol)).collect();
        let pilots_end = QUIET + ROUNDS * antennas * HOLD;
        let code_start = pilots_end + GUARD;
        let len = (code_start + CODE + GUARD) * samples_per_symbol;
        let samples = Samples::from_fn(antennas, len, |m, at| match at / samples_per_symbol {
            symbol if (QUIET..pilots_end).contains(&symbol) => {
                tones.row(m)[(symbol - QUIET) / HOLD % antennas]
            }
            symbol if (code_start..code_start + CODE).contains(&symbol) => {
                codes[m].samples()[at - code_start * samples_per_symbol] * each_w.sqrt() as f32
            }
            _ => Sample::ZERO,
        });
        let round = Samples::from_fn(antennas, antennas * KEPT, |m, at| tones.row(m)[at / KEPT]);
        Self { samples, round, codes, samples_per_symbol }
    }

    /// The delay of each pair of antennas whose code can be heard in `capture`.
    pub fn delays(&self, capture: SamplesView) -> Vec<i64> {
        let (guard, end) = (GUARD * self.samples_per_symbol, self.samples.len());
        let heard = capture.window(end - 2 * guard - CODE * self.samples_per_symbol..end);
        let mut correlator = Correlator::new(heard.len());
        let pairs = heard.rows().flat_map(|row| self.codes.iter().map(move |code| (row, code)));
        let found = pairs.filter_map(|(row, code)| code.find(&mut correlator, row));
        found.map(|one| one.lag as i64 - guard as i64).collect()
    }

    pub fn survey(&self, capture: SamplesView) -> Survey {
        let (run, delays) = (self.samples_per_symbol, self.delays(capture));
        let quiet = capture.window(GUARD * run..(QUIET - GUARD) * run);
        let (offsets, noise_w) = noise(quiet, run);
        let start =
            (QUIET * run).saturating_add_signed(delays.first().map_or(0, |&delay| delay as isize));
        let len = self.round.len();
        let mut kept = Samples::from_fn(capture.row_count(), ROUNDS * len, |r, at| {
            let first = start + (at / KEPT * HOLD + (HOLD - KEPT) / 2 + at % KEPT) * run;
            kernel::sum(&capture.row(r)[first..first + run]) / run as f32 - offsets[r]
        });
        let received_w = mean_power_w(kept.all());

        // From the last round back, so that each is still whole when the next learns from it.
        let mut learnt = Matrix::zeros(capture.row_count(), self.round.row_count());
        let (mut leakage, mut variance_per_w) = (learnt.clone(), 0.0);
        for round in (1..ROUNDS).rev() {
            let before = kept.window((round - 1) * len..round * len);
            variance_per_w = pilots::least_squares(before, self.round.all(), &mut learnt);
            leakage += &learnt;
            for (r, row) in kept.rows_mut().enumerate() {
                for (m, sent) in self.round.rows().enumerate() {
                    kernel::add_scaled(
                        narrow(-learnt[(r, m)]),
                        sent,
                        &mut row[round * len..][..len],
                    );
                }
            }
        }
        let rounds = (ROUNDS - 1) as f64;
        Survey {
            noise_w,
            quiet_peak: peak(quiet),
            leakage: leakage.unscale(rounds),
            variance_per_w: variance_per_w / rounds,
            received_w,
            residue_w: mean_power_w(kept.window(len..ROUNDS * len)),
        }
    }
}

impl Survey {
    /// The largest magnitude that any beam of `power_w` could bring to a receiver.
    pub fn worst_peak(&self, power_w: f64) -> f64 {
        let gain = self.leakage.row_iter().map(|row| row.norm()).fold(0.0, f64::max);
        gain * power_w.sqrt() + self.quiet_peak
    }
}

/// Each row's steady offset, and the power about it in symbols of `run` samples.
pub fn noise(quiet: SamplesView, run: usize) -> (Vec<Sample>, Vec<f64>) {
    let mut symbols = vec![Sample::ZERO; quiet.len() / run];
    let of_row = |row: &[Sample]| {
        kernel::integrate(&row[..symbols.len() * run], run, &mut symbols);
        let offset = kernel::sum(&symbols) / symbols.len() as f32;
        kernel::add_constant(-offset, &mut symbols);
        (offset, mean_power_w(SamplesView::single(&symbols)))
    };
    quiet.rows().map(of_row).unzip()
}

fn peak(samples: SamplesView) -> f64 {
    samples.rows().flatten().map(|sample| f64::from(sample.norm())).fold(0.0, f64::max)
}

fn mean_power_w(samples: SamplesView) -> f64 {
    let energy: f64 = samples.rows().map(|row| f64::from(kernel::energy(row))).sum();
    energy / (samples.row_count() * samples.len()) as f64
}
