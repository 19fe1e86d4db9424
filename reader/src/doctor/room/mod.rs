//! What the doctor sends and captures to learn about the room.
//!
//! `clutter`, `interference` and `compression` hold the maths, and `findings` the words.

mod clutter;
mod compression;
mod findings;
mod interference;
mod spectrum;
#[cfg(test)]
mod synthetic;

use scatterbeam_core::Result;
use scatterbeam_dsp::units::from_db;
use scatterbeam_dsp::{Sample, Samples, SamplesView, kernel};
use scatterbeam_hal::RadioInfo;
use scatterbeam_hal::soapy::carrier_cycles;
use scatterbeam_hal::sounding::{Duplex, offset};

use self::clutter::Clutter;
use self::compression::Staircase;
use self::findings::Scale;
pub use self::findings::frequency_offset;
use self::interference::Tuning;
use self::spectrum::{BLACKMAN_HARRIS, Spectrum};
use super::levels::ROUNDING_NOISE_DBFS;
use super::report::Finding;
use crate::config::Config;

/// The spectra's resolution, which holds a ballast's wandering line in a few bins.
const BIN_HZ: f64 = 500.0;
const MAX_SEGMENT: usize = 1 << 14;
/// The segments' worth that is captured for one: 65 ms at 2 MS/s.
const SEGMENTS: usize = 32;
/// How long the carrier is held, which resolves Doppler shifts of 1 Hz.
const HOLD_S: f64 = 1.0;
/// The rate at which the leakage is kept meanwhile: well over twice the flicker.
const SLOW_RATE_HZ: f64 = 2e3;
/// What is left out at each end of the carrier, for the delay and the filters.
const SETTLE_S: f64 = 10e-3;
/// The samples that a long burst repeats, and so the most in one write.
const PERIOD: usize = 1 << 13;
/// A level of the staircase lasts this many symbols, of at least `MIN_SYMBOL` samples.
const STEP_SYMBOLS: usize = 16;
const MIN_SYMBOL: usize = 8;
/// A transmitter is named from this many times the noise in a symbol, and from this share of the
/// ADC's full scale, under which twelve bits make lines of their own. Those do not modulate, so a
/// reader needs only more power than all the rounding has.
const MIN_OVER_NOISE: f64 = 10.0;
const MIN_SHARE_OF_FULL_SCALE: f64 = 1e-7;

/// The samples that [`Room::from_silence`] needs.
pub fn silence_len(info: &RadioInfo) -> usize {
    SEGMENTS * segment_len(info)
}

fn segment_len(info: &RadioInfo) -> usize {
    ((info.sample_rate_hz / BIN_HZ) as usize).next_power_of_two().min(MAX_SEGMENT)
}

/// The room as it is while the reader is silent.
pub struct Room {
    info: RadioInfo,
    samples_per_symbol: usize,
    tuning: Tuning,
    silence: Spectrum,
    /// In one symbol, on each antenna.
    pub noise_w: Vec<f64>,
}

impl Room {
    /// The transmitter's carrier would be heard at `offset_hz`.
    pub fn from_silence(
        heard: SamplesView,
        offset_hz: f64,
        info: &RadioInfo,
        config: &Config,
    ) -> Self {
        let (rate_hz, run) = (info.sample_rate_hz, config.link.samples_per_symbol);
        let dc_hz = -carrier_cycles(config.radio.carrier_offset_hz, rate_hz) * rate_hz;
        let tuning = Tuning { dc_hz, offset_hz };
        let spectrum = |row| tuning.silence(row, segment_len(info), rate_hz);
        let spectra: Vec<_> = heard.rows().map(spectrum).collect();
        // An ADC that never moves leaves only its DC offset, which the mixer repeats within a segment.
        let is_stuck =
            |row: &[Sample]| row.iter().zip(&row[segment_len(info)..]).all(|(a, b)| a == b);
        let noise =
            |(row, spectrum)| if is_stuck(row) { 0.0 } else { Tuning::noise(spectrum, run) };
        Self {
            info: info.clone(),
            samples_per_symbol: run,
            tuning,
            noise_w: heard.rows().zip(&spectra).map(noise).collect(),
            silence: Spectrum::mean(&spectra),
        }
    }

    /// Listens with the transmitter's stream running, so that its own noise is there. The receivers
    /// now clip at `full_scale_w`.
    pub fn listen(
        duplex: &mut Duplex,
        offset_hz: f64,
        full_scale_w: Option<f64>,
        config: &Config,
    ) -> Result<Self> {
        let info = &RadioInfo { rx_full_scale_w: full_scale_w, ..duplex.info().clone() };
        let mut heard = Samples::new(info.rx_antennas, silence_len(info));
        let zeros = Samples::new(info.tx_antennas, PERIOD);
        duplex.stream(zeros.all(), heard.len(), &mut |at, piece| heard.copy_from(at, piece))?;
        Ok(Self::from_silence(heard.all(), offset_hz, info, config))
    }

    /// Foreign carriers and readers.
    pub fn transmitters(&self) -> Vec<Finding> {
        let bins = self.silence.all();
        let floor_w = self.silence.median(bins.clone()) * bins.count() as f64;
        let full_scale_w = self.info.rx_full_scale_w.unwrap_or(0.0);
        let min_w = (MIN_OVER_NOISE * floor_w / self.samples_per_symbol as f64)
            .max(from_db(ROUNDING_NOISE_DBFS) * full_scale_w);
        (self.tuning.transmitters(&self.silence, min_w).iter())
            .filter(|one| {
                one.is_modulated || one.carrier.power >= MIN_SHARE_OF_FULL_SCALE * full_scale_w
            })
            .map(|one| findings::transmitter(one, &self.info))
            .collect()
    }

    /// Holds a carrier of `power_w` on one antenna, and names what the room does to it.
    pub fn reflections(
        &self,
        duplex: &mut Duplex,
        antenna: usize,
        power_w: f64,
    ) -> Result<Vec<Finding>> {
        let (info, rate_hz) = (&self.info, self.info.sample_rate_hz);
        let run = (rate_hz / SLOW_RATE_HZ).round() as usize;
        let (settle, cycles) = ((SETTLE_S * rate_hz) as usize, self.tuning.offset_hz / rate_hz);
        let mut slow = Samples::new(info.rx_antennas, (HOLD_S * rate_hz) as usize / run);
        let mut fast = Samples::new(info.rx_antennas, silence_len(info));
        let carrier = on_antenna(info, antenna, &[Sample::from(power_w.sqrt() as f32); PERIOD]);
        let len = (slow.len() * run).max(fast.len()) + 2 * settle;
        let tone: Vec<_> = offset::tone(cycles, 0).take(run).collect();
        duplex.stream(carrier.all(), len, &mut |at, piece| {
            let piece = piece.window(settle.saturating_sub(at).min(piece.len())..piece.len());
            let at = at.saturating_sub(settle);
            if at < fast.len() {
                fast.copy_from(at, piece.window(0..piece.len().min(fast.len() - at)));
            }
            integrate(piece, at, &tone, &mut slow);
        })?;
        for row in slow.rows_mut() {
            offset::derotate(cycles * run as f64, row);
            row.iter_mut().for_each(|sum| *sum /= run as f32);
        }

        let spectrum = |row| Spectrum::of(row, segment_len(info), BLACKMAN_HARRIS, rate_hz);
        let carrier = Spectrum::mean(&fast.rows().map(spectrum).collect::<Vec<_>>());
        let leakage_w = carrier.power_near(self.tuning.offset_hz);
        let scale = Scale { sent_w: power_w, leakage_w, info };
        // The DC offset and the mirror image.
        let beats_hz = [1.0, 2.0].map(|order| order * (self.tuning.offset_hz - self.tuning.dc_hz));
        let clutter = Clutter::new(slow.all(), rate_hz / run as f64, &beats_hz);
        let named = [
            clutter.motion().and_then(|line| scale.motion(line)),
            clutter.flicker().and_then(|line| scale.flicker(line)),
            scale.ballast(&self.tuning.sidebands(&carrier, &self.silence)),
        ];
        Ok(named.into_iter().flatten().collect())
    }

    /// Steps each antenna in turn up to `power_w`. The leakage comes `delay` samples late.
    pub fn amplifiers(
        &self,
        duplex: &mut Duplex,
        power_w: f64,
        delay: i64,
    ) -> Result<Vec<Finding>> {
        let hold = STEP_SYMBOLS * self.samples_per_symbol.max(MIN_SYMBOL);
        let (staircase, reach) = (Staircase::new(power_w, hold), delay.unsigned_abs() as usize);
        let mut named = Vec::new();
        for antenna in 0..self.info.tx_antennas {
            let burst = on_antenna(&self.info, antenna, &staircase.samples());
            let mut heard = duplex.capture(burst.all(), reach)?;
            let cycles = self.tuning.offset_hz / self.info.sample_rate_hz;
            heard.rows_mut().for_each(|row| offset::derotate(cycles, row));
            heard.discard(reach.saturating_add_signed(delay as isize));
            let measured = staircase.measure(heard.all());
            named.extend(measured.and_then(|one| findings::compression(&one, antenna, power_w)));
        }
        Ok(named)
    }
}

fn on_antenna(info: &RadioInfo, antenna: usize, samples: &[Sample]) -> Samples {
    let mut burst = Samples::new(info.tx_antennas, samples.len());
    burst.row_mut(antenna).copy_from_slice(samples);
    burst
}

/// Correlates each run of samples with `tone`, into `sums`. `piece` begins at sample `first`.
fn integrate(piece: SamplesView, first: usize, tone: &[Sample], sums: &mut Samples) {
    let mut done = 0;
    while done < piece.len() && (first + done) / tone.len() < sums.len() {
        let (index, within) = ((first + done) / tone.len(), (first + done) % tone.len());
        let len = (tone.len() - within).min(piece.len() - done);
        for (sums, row) in sums.rows_mut().zip(piece.rows()) {
            let before = if within == 0 { Sample::ZERO } else { sums[index] };
            sums[index] = before + kernel::correlate(&row[done..][..len], &tone[within..][..len]);
        }
        done += len;
    }
}
