//! A real radio.

use scatterbeam_core::{Error, Result};
use scatterbeam_hal::Radio;

use crate::config::Config;

pub const UNCALIBRATED: &str = "levels are relative, and radio.power_limit_w is not in real watts, \
    until radio.tx_full_scale_dbm and radio.rx_full_scale_dbm are set";

/// Opens and sets the radio of `config`. A reader is of no use without its transmitter, so without
/// `transmit` the radio is not touched at all.
#[cfg(feature = "soapy")]
pub fn open(config: &Config, transmit: bool) -> Result<Box<dyn Radio>> {
    use scatterbeam_hal::soapy::{Devices, SoapyRadio};

    if !transmit {
        return Err(Error::input(
            "a real radio transmits only with --transmit; connect antennas or attenuators to \
             every port, check your local rules, and add it",
        ));
    }
    let settings = config.radio.soapy_settings(true)?;
    let radio = SoapyRadio::new(Devices::open(&settings)?, settings)?;
    radio.caveats().iter().for_each(|caveat| tracing::info!("{caveat}"));
    if !radio.info().calibrated {
        tracing::warn!("{UNCALIBRATED}");
    }
    Ok(Box::new(radio))
}

#[cfg(not(feature = "soapy"))]
pub fn open(_: &Config, _: bool) -> Result<Box<dyn Radio>> {
    Err(Error::input(
        "this build has no real radios; install SoapySDR (Debian: apt install libsoapysdr-dev \
         pkg-config) and build again with `cargo build --release --features soapy`",
    ))
}
