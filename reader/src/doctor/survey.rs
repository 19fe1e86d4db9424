//! The doctor's test signal, and what one capture of it shows.
//!
//! It holds silence, for the noise; steady carriers, for the frequency offset; rounds of slow
//! pilots, for the leakage; and a different PN code on each antenna, for the delay. Nothing in it is
//! shorter than a symbol, so no tag takes it for a marker.

use std::f64::consts::TAU;
use std::ops::Range;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::timing::Correlator;
use scatterbeam_dsp::{Matrix, Sample, Samples, SamplesView, kernel, narrow, pilots};
use scatterbeam_hal::RadioInfo;
use scatterbeam_hal::soapy::carrier_cycles;
use scatterbeam_hal::sounding::{PnCode, offset};

use crate::config::Config;

/// Lengths, in symbols. The delay is looked for within the guard either way.
const QUIET: usize = 256;
const GUARD: usize = 64;
/// Two beams are held this long each, since one alone may have a null on a receiver.
const BEAMS: usize = 2;
const CARRIER: usize = 256;
const PILOTS_START: usize = QUIET + BEAMS * CARRIER;
/// The offset is looked for up to this, either way.
const MAX_OFFSET_HZ: f64 = 30e3;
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
    rate_hz: f64,
    /// Where the receiver's DC offset lies, in cycles per sample.
    dc_cycles: f64,
}

/// When and at what frequency the signal came back.
pub struct Echo {
    /// In samples, for each pair of antennas whose code can be heard.
    pub delays: Vec<i64>,
    pub offset_hz: f64,
}

/// What a capture showed. Powers are in one symbol, after the matched filter.
pub struct Survey {
    /// In samples, if any code was heard.
    pub delay: Option<i64>,
    /// How far the transmitter's carrier lies above the receiver's; zero if it was not heard.
    pub offset_hz: f64,
    /// On each receive antenna.
    pub noise_w: Vec<f64>,
    /// The largest magnitude among the samples taken in silence.
    pub quiet_peak: f64,
    /// R × M.
    pub leakage: Matrix,
    /// The variance that noise gives an entry of `leakage`, for each watt of it.
    pub variance_per_w: f64,
    /// On one antenna, before and after the leakage learnt from the round before is taken out.
    /// The residue is the median round's, since a lamp that strikes spoils one.
    pub received_w: f64,
    pub residue_w: f64,
}

impl Signal {
    /// `power_w` is for all antennas together.
    pub fn new(info: &RadioInfo, config: &Config, power_w: f64) -> Self {
        let (antennas, samples_per_symbol) = (info.tx_antennas, config.link.samples_per_symbol);
        let each_w = power_w / antennas as f64;
        let mut tones = Samples::new(antennas, antennas);
        pilots::fill(&mut tones, each_w);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let codes: Vec<_> =
            (0..antennas).map(|_| PnCode::new(&mut rng, CODE, samples_per_symbol)).collect();
        let pilots_end = PILOTS_START + ROUNDS * antennas * HOLD;
        let code_start = pilots_end + GUARD;
        let len = (code_start + CODE + GUARD) * samples_per_symbol;
        let samples = Samples::from_fn(antennas, len, |m, at| match at / samples_per_symbol {
            symbol if (QUIET..PILOTS_START).contains(&symbol) => {
                tones.row(m)[(symbol - QUIET) / CARRIER % antennas]
            }
            symbol if (PILOTS_START..pilots_end).contains(&symbol) => {
                tones.row(m)[(symbol - PILOTS_START) / HOLD % antennas]
            }
            symbol if (code_start..code_start + CODE).contains(&symbol) => {
                codes[m].samples()[at - code_start * samples_per_symbol] * each_w.sqrt() as f32
            }
            _ => Sample::ZERO,
        });
        let round = Samples::from_fn(antennas, antennas * KEPT, |m, at| tones.row(m)[at / KEPT]);
        let rate_hz = info.sample_rate_hz;
        let dc_cycles = -carrier_cycles(config.radio.carrier_offset_hz, rate_hz);
        Self { samples, round, codes, samples_per_symbol, rate_hz, dc_cycles }
    }

    pub fn echo(&self, mut capture: Samples) -> Echo {
        let cycles = self.steady(&mut capture);
        Echo { delays: self.delays(capture.all()), offset_hz: cycles * self.rate_hz }
    }

    /// Takes out the DC offset and then the frequency offset, which it returns in cycles a sample.
    fn steady(&self, capture: &mut Samples) -> f64 {
        let run = self.samples_per_symbol;
        let dc: Vec<_> = offset::tone(self.dc_cycles, 0).take(capture.len()).collect();
        for row in capture.rows_mut() {
            let quiet = self.quiet();
            let amount = kernel::correlate(&row[quiet.clone()], &dc[quiet.clone()]);
            kernel::add_scaled(-amount / quiet.len() as f32, &dc, row);
        }
        let starts = (0..BEAMS).map(|beam| QUIET + beam * CARRIER);
        let carriers = starts.flat_map(|start| {
            capture.window((start + GUARD) * run..(start + CARRIER - GUARD) * run).rows()
        });
        let longest = (CARRIER - 2 * GUARD) * run / 2;
        let segment = ((self.rate_hz / 2.0 / MAX_OFFSET_HZ) as usize).clamp(1, longest);
        let cycles = offset::frequency(carriers, 1 << segment.ilog2());
        capture.rows_mut().for_each(|row| offset::derotate(cycles, row));
        cycles
    }

    fn quiet(&self) -> Range<usize> {
        GUARD * self.samples_per_symbol..(QUIET - GUARD) * self.samples_per_symbol
    }

    fn delays(&self, capture: SamplesView) -> Vec<i64> {
        let (guard, end) = (GUARD * self.samples_per_symbol, self.samples.len());
        let heard = capture.window(end - 2 * guard - CODE * self.samples_per_symbol..end);
        let mut correlator = Correlator::new(heard.len());
        let pairs = heard.rows().flat_map(|row| self.codes.iter().map(move |code| (row, code)));
        let found = pairs.filter_map(|(row, code)| code.find(&mut correlator, row));
        found.map(|one| one.lag as i64 - guard as i64).collect()
    }

    pub fn survey(&self, mut capture: Samples) -> Survey {
        let quiet_peak = peak(capture.window(self.quiet()));
        let mut cycles = self.steady(&mut capture);
        let (run, delay) = (self.samples_per_symbol, self.delays(capture.all()).first().copied());
        let noise_w =
            capture.window(self.quiet()).rows().map(|row| symbol_power_w(row, run)).collect();
        let start = (PILOTS_START * run).saturating_add_signed(delay.unwrap_or(0) as isize);
        let len = self.round.len();
        let mut kept = Samples::from_fn(capture.row_count(), ROUNDS * len, |r, at| {
            let first = start + (at / KEPT * HOLD + (HOLD - KEPT) / 2 + at % KEPT) * run;
            kernel::sum(&capture.row(r)[first..first + run]) / run as f32
        });
        // What is left of the offset shows better over the rounds than in the carriers.
        let steps = kept.rows().map(|row| kernel::correlate(&row[len..], &row[..row.len() - len]));
        let kept_cycles = f64::from(steps.sum::<Sample>().arg()) / TAU / len as f64;
        kept.rows_mut().for_each(|row| offset::derotate(kept_cycles, row));
        cycles += kept_cycles * KEPT as f64 / (HOLD * run) as f64;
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
        let residue_w = |round| mean_power_w(kept.window(round * len..(round + 1) * len));
        let mut residues_w: Vec<_> = (1..ROUNDS).map(residue_w).collect();
        residues_w.sort_by(f64::total_cmp);
        let rounds = (ROUNDS - 1) as f64;
        Survey {
            delay,
            offset_hz: delay.map_or(0.0, |_| cycles * self.rate_hz),
            noise_w,
            quiet_peak,
            leakage: leakage.unscale(rounds),
            variance_per_w: variance_per_w / rounds,
            received_w,
            residue_w: residues_w[residues_w.len() / 2],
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

/// The power of `row` in symbols of `run` samples.
fn symbol_power_w(row: &[Sample], run: usize) -> f64 {
    let mut symbols = vec![Sample::ZERO; row.len() / run];
    kernel::integrate(row, run, &mut symbols);
    mean_power_w(SamplesView::single(&symbols))
}

fn peak(samples: SamplesView) -> f64 {
    samples.rows().flatten().map(|sample| f64::from(sample.norm())).fold(0.0, f64::max)
}

fn mean_power_w(samples: SamplesView) -> f64 {
    let energy: f64 = samples.rows().map(|row| f64::from(kernel::energy(row))).sum();
    energy / (samples.row_count() * samples.len()) as f64
}
