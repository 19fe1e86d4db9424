//! The rate, filter, frequency and port of one direction.

use scatterbeam_dsp::Sample;
use soapysdr::{Device, Direction, RxStream, TxStream};

use super::super::buffering::Buffering;
use super::super::devices::Unit;
use super::super::quirks::Quirks;
use super::super::{Result, failed, refuse};
use super::Report;
use super::lanes::{Lanes, prefix};
use crate::soapy::{Array, Settings};

/// Synthesisers step in a few hertz; a miss of this share of the frequency is a refusal to tune.
const TUNING_TOLERANCE: f64 = 1e-6;
/// Filters come in coarse steps; a width that misses by more than this share is worth a note.
const BANDWIDTH_TOLERANCE: f64 = 0.1;
/// An AD9361 calibrates again only after a move of over 100 MHz.
const RECALIBRATION_STEP_HZ: f64 = 150e6;
/// The shortest transfer, whatever the driver states. Below it the calls cost more than the samples.
const MIN_TRANSFER: usize = 256;
/// The transfer of a driver that states none: a LimeSDR's packet.
const DEFAULT_TRANSFER: usize = 1020;

/// The channels of one direction of one device.
#[derive(Clone)]
pub struct Chain {
    pub device: Device,
    pub quirks: Quirks,
    pub buffering: Buffering,
    /// The transport's round trip.
    pub latency_s: f64,
    pub lanes: Lanes,
    stream_args: String,
    pub(super) direction: Direction,
    pub(super) array: Array,
}

impl Chain {
    pub fn new(
        unit: &Unit,
        direction: Direction,
        lanes: Lanes,
        settings: &Settings,
    ) -> Result<Self> {
        let array = if direction == Direction::Tx { &settings.tx } else { &settings.rx };
        let channels = lanes.channels.len();
        let stream_args = unit.args.for_stream(unit.quirks, channels, &settings.stream_args)?;
        Ok(Self {
            device: unit.device.clone(),
            quirks: unit.quirks,
            buffering: Buffering::of(unit.quirks, &unit.args, &stream_args, channels),
            latency_s: unit.latency_s(),
            lanes,
            stream_args: stream_args.to_string(),
            direction,
            array: array.clone(),
        })
    }

    pub fn rx_stream(&self) -> Result<RxStream<Sample>> {
        let stream = self.device.rx_stream_args(&self.lanes.channels, self.stream_args.as_str());
        stream.map_err(failed("make a receive stream"))
    }

    pub fn tx_stream(&self) -> Result<TxStream<Sample>> {
        let stream = self.device.tx_stream_args(&self.lanes.channels, self.stream_args.as_str());
        stream.map_err(failed("make a transmit stream"))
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
            if let Some(hz) = asked.or(narrowest.filter(|_| !self.quirks.filter_restarts_board)) {
                device.set_bandwidth(direction, channel, hz).or_else(|error| {
                    refuse(format!("radio.bandwidth_hz cannot be {hz} ({})", error.message.trim()))
                })?;
            }
            actual_hz =
                device.bandwidth(direction, channel).map_err(failed("tell its bandwidth"))?;
        }
        if asked.is_some_and(|hz| (actual_hz / hz - 1.0).abs() > BANDWIDTH_TOLERANCE) {
            report.caveats.push(format!("the {side} filter is not as wide as radio.bandwidth_hz"));
        }
        report.applied.push(format!("{side} filter {:.3} MHz", actual_hz / 1e6));
        Ok(())
    }

    pub fn tune(&self, frequency_hz: f64) -> Result<()> {
        let set = |channel| self.device.set_frequency(self.direction, channel, frequency_hz, ());
        self.channels().try_for_each(set).or_else(|error| cannot_tune(frequency_hz, &error.message))
    }

    pub fn confirm_frequency(&self, frequency_hz: f64) -> Result<()> {
        self.channels().try_for_each(|channel| {
            match self.device.frequency(self.direction, channel) {
                Ok(hz) if (hz / frequency_hz - 1.0).abs() <= TUNING_TOLERANCE => Ok(()),
                Ok(hz) => cannot_tune(frequency_hz, &format!("it went to {} MHz", hz / 1e6)),
                Err(error) => cannot_tune(frequency_hz, &error.message),
            }
        })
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

    pub(super) fn channels(&self) -> impl Iterator<Item = usize> {
        self.lanes.channels.iter().copied()
    }
}

/// The samples in one transfer of a stream that states this `mtu`.
pub fn transfer_len(mtu: std::result::Result<usize, soapysdr::Error>) -> Result<usize> {
    let mtu = mtu.map_err(failed("tell its transfer size"))?;
    Ok(if mtu == 0 { DEFAULT_TRANSFER } else { mtu.max(MIN_TRANSFER) })
}

fn cannot_tune(frequency_hz: f64, cause: &str) -> Result<()> {
    refuse(format!(
        "the radio cannot tune to {} MHz ({cause}); change radio.frequency_hz",
        frequency_hz / 1e6
    ))
}
