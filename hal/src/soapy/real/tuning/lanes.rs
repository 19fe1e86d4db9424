//! Which device channels a stream must hold to serve the antennas.

use soapysdr::Direction::{self, Rx, Tx};

use super::super::devices::Unit;
use super::super::{Devices, Result, failed, refuse};
use crate::soapy::Settings;

/// How the config's keys for a direction begin.
pub fn prefix(direction: Direction) -> &'static str {
    match direction {
        Tx => "tx",
        Rx => "rx",
    }
}

/// The channels of one stream. Some radios need a spare, which sends zeros or is thrown away.
#[derive(Clone, Debug)]
pub struct Lanes {
    /// The device channel of each of the stream's buffers.
    pub channels: Vec<usize>,
    /// The buffer of each antenna.
    pub of_antenna: Vec<usize>,
}

impl Lanes {
    /// The transmit lanes, if there is a permit, and the receive lanes.
    pub fn choose(devices: &Devices, settings: &Settings) -> Result<(Option<Self>, Self)> {
        let (tx, rx) = (&settings.tx.channels, &settings.rx.channels);
        let duplex = settings.permit.is_some() && devices.second.is_none();
        let paired = duplex && devices.tx.quirks.equal_channel_counts && tx.len() != rx.len();
        let min_count = if paired { 2 } else { 1 };
        let tx = settings.permit.map(|_| Self::new(&devices.tx, Tx, tx, min_count)).transpose()?;
        if duplex && devices.tx.device.full_duplex(Rx, 0).is_ok_and(|full| !full) {
            return refuse(format!(
                "a {} cannot receive while it transmits; name a second device in radio.rx_args",
                devices.tx.name
            ));
        }
        Ok((tx, Self::new(devices.rx(), Rx, rx, min_count)?))
    }

    fn new(unit: &Unit, direction: Direction, wanted: &[usize], min_count: usize) -> Result<Self> {
        let count = unit.device.num_channels(direction).map_err(failed("count its channels"))?;
        let side = prefix(direction);
        let Some(&highest) = wanted.iter().max().filter(|&&highest| highest < count) else {
            return refuse(format!(
                "the {} has {count} {side} channels, numbered from 0, and {wanted:?} were asked \
                 for; lower radio.{side}_antennas, or change radio.{side}_channels",
                unit.name
            ));
        };
        let needed = |channel: &usize| {
            wanted.contains(channel) || unit.quirks.channels_from_zero || wanted.len() < min_count
        };
        let channels: Vec<_> = (0..min_count.max(highest + 1)).filter(needed).collect();
        if channels.len() > 1 {
            check_fpga(unit)?;
        }
        let lane = |wanted| channels.partition_point(|channel| channel < wanted);
        Ok(Self { of_antenna: wanted.iter().map(lane).collect(), channels })
    }

    /// The device channels that have an antenna.
    pub fn used(&self) -> impl Iterator<Item = usize> {
        self.of_antenna.iter().map(|&lane| self.channels[lane])
    }
}

fn check_fpga(unit: &Unit) -> Result<()> {
    let Some(oldest @ [major, minor, patch]) = unit.quirks.min_fpga else { return Ok(()) };
    let info = unit.device.hardware_info().map_err(failed("describe itself"))?;
    let Some(version) = info.get("fpga_version") else { return Ok(()) };
    let numbers =
        version.split(|c: char| !c.is_ascii_digit()).filter_map(|part| part.parse::<u32>().ok());
    if numbers.lt(oldest) {
        return refuse(format!(
            "FPGA {version} stamps two channels wrongly; load FPGA {major}.{minor}.{patch} or \
             newer, or use channel 0 alone.{}",
            unit.quirks.if_unheard
        ));
    }
    Ok(())
}
