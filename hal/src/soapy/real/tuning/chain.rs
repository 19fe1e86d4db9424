//! The settings of one direction.

use soapysdr::{Args, Device, Direction};

use super::super::devices::Unit;
use super::super::quirks::Quirks;
use super::super::{Result, failed, refuse};
use super::{Lanes, Report};
use crate::soapy::{Array, Settings};

/// Synthesisers step in a few hertz; a miss of this share of the frequency is a refusal to tune.
const TUNING_TOLERANCE: f64 = 1e-6;
/// The coarsest gain step among the drivers is 1 dB.
const GAIN_TOLERANCE_DB: f64 = 1.0;
/// An AD9361 calibrates again only after a move of over 100 MHz.
const RECALIBRATION_STEP_HZ: f64 = 150e6;

/// The channels of one direction of one device.
#[derive(Clone)]
pub struct Chain {
    pub device: Device,
    pub quirks: Quirks,
    pub lanes: Lanes,
    stream_args: String,
    direction: Direction,
    array: Array,
}

/// How the config's keys for a direction begin.
pub fn prefix(direction: Direction) -> &'static str {
    match direction {
        Direction::Tx => "tx",
        Direction::Rx => "rx",
    }
}

impl Chain {
    pub fn new(
        unit: &Unit,
        direction: Direction,
        lanes: Lanes,
        settings: &Settings,
    ) -> Result<Self> {
        let array = if direction == Direction::Tx { &settings.tx } else { &settings.rx };
        let chain = Self {
            device: unit.device.clone(),
            quirks: unit.quirks,
            lanes,
            stream_args: unit.stream_args(settings)?.to_string(),
            direction,
            array: array.clone(),
        };
        if direction == Direction::Tx {
            chain.mute()?;
        }
        Ok(chain)
    }

    pub fn stream_args(&self) -> Args {
        Args::from(self.stream_args.as_str())
    }

    /// Sets the lowest gain, so that the oscillator's leakage is as weak as it can be.
    pub fn mute(&self) -> Result<()> {
        self.channels()
            .try_for_each(|channel| {
                let range = self.device.gain_range(self.direction, channel)?;
                self.device.set_gain(self.direction, channel, range.minimum)
            })
            .map_err(failed("lower its gain"))
    }

    pub fn set_rate(&self, rate_hz: f64) -> Result<()> {
        let set = |channel| self.device.set_sample_rate(self.direction, channel, rate_hz);
        self.channels().try_for_each(set).or_else(|error| {
            refuse(format!(
                "a sample rate of {rate_hz} Hz is too high or too low for this radio ({}); \
                 change radio.sample_rate_hz",
                error.message.trim()
            ))
        })
    }

    pub fn rates_hz(&self) -> Result<Vec<f64>> {
        let rate = |channel| self.device.sample_rate(self.direction, channel);
        self.channels().map(|channel| rate(channel).map_err(failed("tell its rate"))).collect()
    }

    pub fn set_bandwidth(
        &self,
        asked: Option<f64>,
        rate_hz: f64,
        report: &mut Report,
    ) -> Result<()> {
        let (device, direction, side) = (&self.device, self.direction, prefix(self.direction));
        let mut actual_hz = 0.0;
        for channel in self.channels() {
            let ranges = device.bandwidth_range(direction, channel).unwrap_or_default();
            let wide_enough = ranges.iter().filter(|range| range.maximum >= rate_hz);
            let narrowest = wide_enough.map(|range| range.minimum.max(rate_hz)).reduce(f64::min);
            if let Some(hz) = asked.or(narrowest) {
                device.set_bandwidth(direction, channel, hz).or_else(|error| {
                    refuse(format!("radio.bandwidth_hz cannot be {hz} ({})", error.message.trim()))
                })?;
            }
            actual_hz =
                device.bandwidth(direction, channel).map_err(failed("tell its bandwidth"))?;
        }
        if asked.is_some_and(|hz| (actual_hz / hz - 1.0).abs() > 0.1) {
            report.caveats.push(format!("the {side} filter is not as wide as radio.bandwidth_hz"));
        }
        report.applied.push(format!("{side} filter {:.3} MHz", actual_hz / 1e6));
        Ok(())
    }

    pub fn tune(&self, frequency_hz: f64) -> Result<()> {
        for channel in self.channels() {
            let outcome = self.device.set_frequency(self.direction, channel, frequency_hz, ());
            let cause = match outcome.and_then(|()| self.device.frequency(self.direction, channel))
            {
                Ok(hz) if (hz / frequency_hz - 1.0).abs() <= TUNING_TOLERANCE => continue,
                Ok(hz) => format!("it went to {} MHz", hz / 1e6),
                Err(error) => error.message,
            };
            return refuse(format!(
                "the radio cannot tune to {} MHz ({cause}); change radio.frequency_hz",
                frequency_hz / 1e6
            ));
        }
        Ok(())
    }

    pub fn frequency_hz(&self) -> Result<f64> {
        let channel = self.lanes.channels[0];
        self.device.frequency(self.direction, channel).map_err(failed("tell its frequency"))
    }

    /// Tunes far away and back, on a radio that needs it once its streams exist.
    pub fn recalibrate(&self, frequency_hz: f64) -> Result<()> {
        if !self.quirks.recalibrates_on_retune {
            return Ok(());
        }
        self.tune(frequency_hz + RECALIBRATION_STEP_HZ.copysign(3e9 - frequency_hz))?;
        self.tune(frequency_hz)
    }

    pub fn set_port(&self, report: &mut Report) -> Result<()> {
        let (device, direction, side) = (&self.device, self.direction, prefix(self.direction));
        for channel in self.lanes.used() {
            let ports = device.antennas(direction, channel).map_err(failed("list its ports"))?;
            let wanted = self.array.port.as_ref();
            let known = wanted.filter(|port| ports.contains(port));
            if let Some(port) = known {
                device
                    .set_antenna(direction, channel, port.as_str())
                    .map_err(failed("switch ports"))?;
            }
            let port = device.antenna(direction, channel).map_err(failed("tell its port"))?;
            if wanted.map_or(self.quirks.needs_port, |wanted| *wanted != port) {
                return refuse(format!(
                    "set radio.{side}_port to the connector in use, one of {}",
                    ports.join(", ")
                ));
            }
            report.applied.push(format!("{side} channel {channel} on port {port}"));
        }
        Ok(())
    }

    pub fn set_gain(&self, report: &mut Report) -> Result<()> {
        let (device, direction, side) = (&self.device, self.direction, prefix(self.direction));
        for channel in self.lanes.used() {
            self.stop_agc(channel)?;
            let range = device.gain_range(direction, channel).map_err(failed("tell its gains"))?;
            let wanted_db = self.array.gain_db.unwrap_or(range.minimum);
            if !(range.minimum..=range.maximum).contains(&wanted_db) {
                return refuse(format!(
                    "radio.{side}_gain_db is {wanted_db}; this radio takes {} to {}",
                    range.minimum, range.maximum
                ));
            }
            device.set_gain(direction, channel, wanted_db).map_err(failed("set its gain"))?;
            let gain_db = device.gain(direction, channel).map_err(failed("tell its gain"))?;
            if self.array.gain_db.is_some() && (gain_db - wanted_db).abs() > GAIN_TOLERANCE_DB {
                return refuse(format!(
                    "radio.{side}_gain_db is {wanted_db}, but channel {channel} reads back \
                     {gain_db}; use a gain that the radio can make"
                ));
            }
            report.applied.push(format!("{side} channel {channel} at a gain of {gain_db} dB"));
        }
        Ok(())
    }

    /// Lowers the gain by up to `db`, and returns by how much it really fell.
    pub fn lower_gain(&self, db: f64) -> Result<f64> {
        let (device, direction) = (&self.device, self.direction);
        let lower = |_, channel| {
            let before_db = device.gain(direction, channel)?;
            let least_db = device.gain_range(direction, channel)?.minimum;
            device.set_gain(direction, channel, least_db.max(before_db - db))?;
            Ok(before_db - device.gain(direction, channel)?)
        };
        self.lanes.used().try_fold(0.0, lower).map_err(failed("lower its gain"))
    }

    /// A radio without AGC may throw at the question, and a second USRP always does.
    fn stop_agc(&self, channel: usize) -> Result<()> {
        let (device, direction) = (&self.device, self.direction);
        if direction == Direction::Tx || !device.has_gain_mode(direction, channel).unwrap_or(false)
        {
            return Ok(());
        }
        device.set_gain_mode(direction, channel, false).map_err(failed("stop its AGC"))?;
        if device.gain_mode(direction, channel).unwrap_or(false) {
            return refuse(
                "the receiver's AGC stays on, and leakage cannot be cancelled under a moving \
                 gain; update the driver and the firmware",
            );
        }
        Ok(())
    }

    /// Stops DC tracking where that can be done. A LimeSDR turns it back on as a stream starts, so
    /// this comes last. Where it fails, the carrier's offset keeps the signal out of its way.
    pub fn stop_dc_tracking(&self) {
        for channel in self.channels() {
            let stopped = self.device.set_dc_offset_mode(self.direction, channel, false);
            if stopped.is_ok() && self.quirks.dc_freezes {
                let _ = self.device.set_dc_offset(self.direction, channel, 0.0, 0.0);
            }
        }
    }

    fn channels(&self) -> impl Iterator<Item = usize> {
        self.lanes.channels.iter().copied()
    }
}
