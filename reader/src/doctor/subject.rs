//! The radio under examination. A real one can tell more than the `Radio` trait carries.

use scatterbeam_core::{Pace, Result};
#[cfg(feature = "soapy")]
use scatterbeam_hal::soapy::{Devices, SoapyRadio};
use scatterbeam_hal::{Radio, RadioError, RadioInfo, Receive, Time};

use super::report::Outcome;
use crate::backend;
use crate::config::{Backend, Config};

/// A radio that has been found, and not yet set.
pub enum Found {
    Plain(Box<dyn Radio>),
    #[cfg(feature = "soapy")]
    Soapy(Box<Devices>),
}

pub enum Subject {
    Plain(Box<dyn Radio>),
    #[cfg(feature = "soapy")]
    Soapy(Box<SoapyRadio>),
}

impl Found {
    pub fn open(config: &Config, seed: u64) -> Result<(Outcome, Self)> {
        let program = format!("scatterbeam {}", env!("CARGO_PKG_VERSION"));
        let radio = match config.radio.backend {
            Backend::Sim => backend::open(config, Pace::LockStep, seed, false)?.radio,
            #[cfg(not(feature = "soapy"))]
            Backend::Soapy => backend::soapy::open(config, false)?,
            #[cfg(feature = "soapy")]
            Backend::Soapy => {
                let devices = Devices::open(&config.radio.soapy_settings(false)?)?;
                let lines = [vec![program], devices.describe()].concat();
                return Ok((Outcome::pass(lines), Self::Soapy(Box::new(devices))));
            }
        };
        Ok((Outcome::pass([program, radio.info().name.clone()]), Self::Plain(radio)))
    }

    #[cfg_attr(not(feature = "soapy"), allow(unused_variables))]
    pub fn set(self, config: &Config, transmit: bool) -> Result<Subject> {
        Ok(match self {
            Self::Plain(radio) => Subject::Plain(radio),
            #[cfg(feature = "soapy")]
            Self::Soapy(devices) => {
                let settings = config.radio.soapy_settings(transmit)?;
                Subject::Soapy(Box::new(SoapyRadio::new(*devices, settings)?))
            }
        })
    }
}

impl Subject {
    /// The settings, as far as they have been read back.
    pub fn settings(&self, config: &Config) -> Outcome {
        let info = self.info();
        let mut lines = vec![format!(
            "{} transmit and {} receive antennas",
            info.tx_antennas, info.rx_antennas
        )];
        lines.extend_from_slice(self.applied());
        #[cfg(feature = "soapy")]
        if let Self::Soapy(radio) = self {
            lines.extend(radio.caveats().iter().map(|caveat| format!("note: {caveat}")));
        }
        if !info.calibrated {
            lines.push(format!("note: {}", backend::soapy::UNCALIBRATED));
        }
        Outcome::pass(lines)
            .figure("sample_rate_hz", info.sample_rate_hz)
            .figure("blocks_per_s", info.sample_rate_hz / config.link.block_samples() as f64)
            .figure("calibrated", info.calibrated)
    }

    /// Each setting that has been read back so far.
    pub fn applied(&self) -> &[String] {
        match self {
            Self::Plain(_) => &[],
            #[cfg(feature = "soapy")]
            Self::Soapy(radio) => radio.applied(),
        }
    }

    /// The most samples that the driver hands over at once.
    pub fn transfer_len(&self) -> Time {
        match self {
            Self::Plain(_) => 0,
            #[cfg(feature = "soapy")]
            Self::Soapy(radio) => radio.transfer_len(),
        }
    }

    pub fn radio(&mut self) -> &mut dyn Radio {
        match self {
            Self::Plain(radio) => &mut **radio,
            #[cfg(feature = "soapy")]
            Self::Soapy(radio) => &mut **radio,
        }
    }

    pub fn info(&self) -> &RadioInfo {
        match self {
            Self::Plain(radio) => radio.info(),
            #[cfg(feature = "soapy")]
            Self::Soapy(radio) => radio.info(),
        }
    }

    /// The receiver alone.
    pub fn listen(&mut self) -> std::result::Result<Box<dyn Receive>, RadioError> {
        match self {
            Self::Plain(radio) => Ok(radio.start()?.rx),
            #[cfg(feature = "soapy")]
            Self::Soapy(radio) => radio.listen(),
        }
    }

    /// The samples taken but not yet read.
    pub fn backlog(&self) -> Time {
        match self {
            Self::Plain(_) => 0,
            #[cfg(feature = "soapy")]
            Self::Soapy(radio) => radio.backlog().unwrap_or(0),
        }
    }

    /// The delay in samples that the radio has taken out of its stamps.
    pub fn delay(&self) -> i64 {
        match self {
            Self::Plain(_) => 0,
            #[cfg(feature = "soapy")]
            Self::Soapy(radio) => radio.delay().unwrap_or(0),
        }
    }
}
