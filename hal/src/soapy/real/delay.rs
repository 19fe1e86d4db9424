//! Measures the delay and the frequency offset from transmit to receive in the leakage. Equal stamps
//! do not make the delay zero: filters add to it, and the two directions may have different clocks.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::timing::Correlator;
use scatterbeam_dsp::{Samples, kernel, narrow, random, units};

use super::Result;
use crate::soapy::mixer::Mixer;
use crate::sounding::{Arrival, Duplex, PnCode};
use crate::{RadioError, Time};

/// Enough to detect the code 14 dB under the noise.
const CHIPS: usize = 768;
/// Keeps the code's main lobe inside the filters, beside a carrier at a quarter of the rate.
const CHIP_LEN: usize = 4;
/// Powers tried, below the permitted one. Starting low protects a receiver that is cabled wrongly.
const STEPS_DB: [f64; 5] = [-40.0, -30.0, -20.0, -10.0, 0.0];
/// Soundings at one power, among which two in a row must agree.
const MAX_SOUNDINGS: usize = 6;
/// Soundings that go unheard before the power rises. One alone may be late, or sent into a null.
const MAX_UNHEARD: usize = 2;
/// Bounds the correlator's memory at the highest rates.
const MAX_REACH: usize = 1 << 20;

pub struct Delay {
    pub samples: i64,
    /// When it was measured.
    pub time: Time,
    /// How far the transmitter's carrier lies above the receiver's, in cycles per sample.
    pub cycles: f64,
    /// The samples by which the delay grows in each sample, if that offset is the references'.
    pub drift: f64,
    /// The least power at which the leakage stood clear of the noise, if it ever did.
    pub clear_at_w: Option<f64>,
}

/// What the soundings at one power showed.
enum Step {
    Agreed(Arrival),
    TooFaint,
    Wandering,
}

pub struct DelaySearch<'a> {
    duplex: Duplex<'a>,
    /// The receiver's, which tells where its DC offset lies.
    mixer: Mixer,
    /// How far either way the delay is looked for.
    reach: usize,
    correlator: Correlator,
    rng: Xoshiro256PlusPlus,
}

impl<'a> DelaySearch<'a> {
    pub fn new(duplex: Duplex<'a>, mixer: Mixer, reach_s: f64) -> Self {
        let reach = ((reach_s * duplex.info().sample_rate_hz) as usize).min(MAX_REACH);
        let correlator = Correlator::new(2 * reach + CHIPS * CHIP_LEN);
        Self { duplex, mixer, reach, correlator, rng: Xoshiro256PlusPlus::seed_from_u64(0) }
    }

    /// Raises the power towards `power_w` until the leakage is clear.
    pub fn measure(mut self, power_w: f64, if_unheard: &str) -> Result<Delay> {
        for step_db in STEPS_DB {
            let power_w = power_w * units::from_db(step_db);
            let min_score = if step_db < 0.0 { PnCode::CLEAR_SCORE } else { 0.0 };
            match self.sound_until_agreed(power_w, min_score)? {
                Step::Agreed(found) => {
                    return Ok(Delay {
                        samples: found.lag as i64 - self.reach as i64,
                        time: self.duplex.burst_start(),
                        cycles: found.cycles,
                        drift: self.drift(found),
                        clear_at_w: (found.score >= PnCode::CLEAR_SCORE).then_some(power_w),
                    });
                }
                Step::TooFaint => {}
                Step::Wandering => {
                    return Err(RadioError::Device(
                        "the delay from transmit to receive keeps changing; check that the driver \
                         sends bursts at their time stamps, and put all devices on one reference"
                            .into(),
                    ));
                }
            }
        }
        Err(RadioError::Device(format!(
            "the receiver does not hear the transmitter; check the cables, radio.tx_port and \
             radio.rx_port, then raise radio.tx_gain_db or radio.rx_gain_db.{if_unheard}"
        )))
    }

    /// A late burst that the driver does not report is heard at a false delay, or not at all. So
    /// only a delay found twice in a row is believed, and each doubt gives the host more time.
    fn sound_until_agreed(&mut self, power_w: f64, min_score: f64) -> Result<Step> {
        let mut previous: Option<(Time, Arrival)> = None;
        let mut unheard = 0;
        let mut outcome = Step::TooFaint;
        for _ in 0..MAX_SOUNDINGS {
            match (self.sound(power_w)?, previous) {
                (Some(found), _) if found.score < min_score => return Ok(Step::TooFaint),
                (Some(found), Some(before)) if self.agree(before, found) => {
                    return Ok(Step::Agreed(found));
                }
                (Some(found), Some(_)) => {
                    previous = Some((self.duplex.burst_start(), found));
                    outcome = Step::Wandering;
                    self.duplex.widen_margin();
                }
                (Some(found), None) => previous = Some((self.duplex.burst_start(), found)),
                (None, None) if unheard + 1 == MAX_UNHEARD => break,
                (None, _) => {
                    unheard += 1;
                    self.duplex.widen_margin();
                }
            }
        }
        Ok(outcome)
    }

    /// Whether the latest sounding `found` the delay of an earlier one, but for rounding and drift.
    fn agree(&self, (then, before): (Time, Arrival), found: Arrival) -> bool {
        let drifted = self.drift(found) * (self.duplex.burst_start() - then) as f64;
        before.lag.abs_diff(found.lag) <= 1 + drifted.abs().round() as usize
    }

    /// A reference that is fast raises the carrier, and plays the samples early, by the same share.
    fn drift(&self, found: Arrival) -> f64 {
        let info = self.duplex.info();
        -found.cycles * info.sample_rate_hz / info.frequency_hz
    }

    /// Sends a new code along a new random beam, and finds it on the antenna that hears it best.
    fn sound(&mut self, power_w: f64) -> Result<Option<Arrival>> {
        let code = PnCode::new(&mut self.rng, CHIPS, CHIP_LEN);
        let antennas = self.duplex.info().tx_antennas;
        let amplitude = (power_w / antennas as f64).sqrt();
        let mut burst = Samples::new(antennas, code.samples().len());
        for row in burst.rows_mut() {
            let weight = narrow(random::phasor(&mut self.rng) * amplitude);
            kernel::add_scaled(weight, code.samples(), row);
        }
        let mut capture = self.duplex.capture(burst.all(), self.reach)?;
        capture.rows_mut().for_each(|row| self.mixer.remove_dc(row));
        let matches = capture.rows().filter_map(|row| code.find(&mut self.correlator, row));
        Ok(matches.max_by(|a, b| a.score.total_cmp(&b.score)))
    }
}
