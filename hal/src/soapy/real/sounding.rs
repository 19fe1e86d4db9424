//! Measures the delay from transmit to receive in the leakage. Equal stamps do not make it zero:
//! filters add to it, and the two directions may count on different clocks.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::timing::{Correlator, Match};
use scatterbeam_dsp::{Sample, Samples, kernel, narrow, random, units};

use super::Result;
use super::clock::Clock;
use super::receive::Receiver;
use super::transmit::Transmitter;
use crate::{RadioError, RadioInfo, Receive, Received, Time, Transmit};

const PATTERN_LEN: usize = 2048;
/// Keeps the pattern well inside the filters, beside the offset carrier.
const CHIP_LEN: usize = 4;
/// Powers tried, below the permitted one. Starting low protects a receiver that is cabled wrongly.
const STEPS_DB: [f64; 5] = [-40.0, -30.0, -20.0, -10.0, 0.0];
/// A score that no more power is needed to improve on.
const CLEAR: f64 = 0.7;
/// A score that noise does not reach.
const FAINT: f64 = 0.2;
/// Soundings at one power, among which two in a row must agree.
const TRIES: usize = 6;
/// The allowance for the host, which doubles whenever a burst may have been late.
const MARGIN_S: f64 = 10e-3;
const MOST_MARGIN_S: f64 = 0.3;
const MOST_REACH: Time = 1 << 20;
/// Empty reads in a row after which the receiver is given up.
const PATIENCE: usize = 30;

pub struct Delay {
    pub samples: i64,
    /// The least power at which the leakage stood clear of the noise, if it ever did.
    pub clear_at_w: Option<f64>,
}

pub struct Sounder<'a> {
    tx: &'a mut Transmitter,
    rx: &'a mut Receiver,
    clock: &'a Clock,
    info: &'a RadioInfo,
    /// How far either way the delay is looked for.
    reach: Time,
    margin_s: f64,
    correlator: Correlator,
    rng: Xoshiro256PlusPlus,
    /// Whether the latest capture lost samples.
    lossy: bool,
}

impl<'a> Sounder<'a> {
    pub fn new(
        (tx, rx): (&'a mut Transmitter, &'a mut Receiver),
        clock: &'a Clock,
        info: &'a RadioInfo,
        reach_s: f64,
    ) -> Self {
        let reach = clock.samples(reach_s).min(MOST_REACH);
        let correlator = Correlator::new(2 * reach as usize + PATTERN_LEN);
        let rng = Xoshiro256PlusPlus::seed_from_u64(0);
        Self { tx, rx, clock, info, reach, margin_s: MARGIN_S, correlator, rng, lossy: false }
    }

    /// Raises the power towards `power_w` until the leakage is clear. A late burst can be heard
    /// at a false delay, so only a delay found twice in a row is believed.
    pub fn measure(mut self, power_w: f64, if_unheard: &str) -> Result<Delay> {
        let mut wandered = false;
        for step_db in STEPS_DB {
            let power_w = power_w * units::from_db(step_db);
            let (mut previous, mut unheard) = (None, 0);
            for _ in 0..TRIES {
                match self.sound(power_w)?.filter(|found| found.score >= FAINT) {
                    Some(found) if found.score < CLEAR && step_db < 0.0 && !self.lossy => break,
                    Some(found) => match previous.replace(found.lag) {
                        Some(lag) if lag.abs_diff(found.lag) <= 1 => {
                            let clear_at_w = (found.score >= CLEAR).then_some(power_w);
                            let samples = found.lag as i64 - self.reach as i64;
                            return Ok(Delay { samples, clear_at_w });
                        }
                        Some(_) => wandered = true,
                        None => continue,
                    },
                    None if unheard > 0 && previous.is_none() && !self.lossy => break,
                    None => unheard += 1,
                }
                self.margin_s = (2.0 * self.margin_s).min(MOST_MARGIN_S);
            }
            if wandered {
                break;
            }
        }
        Err(RadioError::Device(if self.lossy {
            "samples are lost all the time; lower radio.sample_rate_hz".into()
        } else if wandered {
            "the delay from transmit to receive keeps changing; check that all devices share one \
             reference, and that the driver sends bursts at their time stamps"
                .into()
        } else {
            format!(
                "the receiver does not hear the transmitter; check the cables, radio.tx_port and \
                 radio.rx_port, then raise radio.tx_gain_db or radio.rx_gain_db.{if_unheard}"
            )
        }))
    }

    /// Sends a new pattern in a new direction, and finds it on the antenna that hears it best.
    fn sound(&mut self, power_w: f64) -> Result<Option<Match>> {
        let mut pattern = vec![Sample::ZERO; PATTERN_LEN];
        for chip in pattern.chunks_mut(CHIP_LEN) {
            chip.fill(if self.rng.random() { Sample::ONE } else { -Sample::ONE });
        }
        let amplitude = (power_w / self.info.tx_antennas as f64).sqrt();
        let mut burst = Samples::new(self.info.tx_antennas, PATTERN_LEN);
        for row in burst.rows_mut() {
            kernel::add_scaled(narrow(random::phasor(&mut self.rng) * amplitude), &pattern, row);
        }
        let from = self.tx.now() + self.info.least_lead + self.clock.samples(self.margin_s);
        self.tx.write(from + self.reach, burst.all())?;
        self.tx.end_burst()?;
        let mut heard = self.capture(from)?;
        heard.rows_mut().for_each(|row| self.rx.mixer.remove_dc(row));
        while self.tx.poll().is_some() {}
        let matches = heard.rows().filter_map(|row| self.correlator.find(row, &pattern));
        Ok(matches.max_by(|a, b| a.score.total_cmp(&b.score)))
    }

    /// What is received from the time `from` on, with zeros for whatever was lost.
    fn capture(&mut self, from: Time) -> Result<Samples> {
        let len = 2 * self.reach as usize + PATTERN_LEN;
        let mut heard = Samples::new(self.info.rx_antennas, len);
        let mut piece = Samples::new(self.info.rx_antennas, PATTERN_LEN);
        let (until, mut filled, mut empty_reads) = (from + len as Time, 0, 0);
        while empty_reads < PATIENCE {
            let Received::Samples(time) = self.rx.read(&mut piece)? else {
                empty_reads += 1;
                continue;
            };
            empty_reads = 0;
            let end = time + piece.len() as Time;
            let (first, last) = (time.max(from), end.min(until));
            if first < last {
                let part = piece.window((first - time) as usize..(last - time) as usize);
                heard.copy_from((first - from) as usize, part);
                filled += part.len();
            }
            if end >= until {
                self.lossy = filled < len;
                return Ok(heard);
            }
        }
        Err(RadioError::Device("the radio stopped delivering samples; check its cable".into()))
    }
}
