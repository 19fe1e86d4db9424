//! `[radio]`

use scatterbeam_dsp::MAX_ANTENNAS;
use serde::{Deserialize, Serialize};

use super::check::{Problem, within, within_hz};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    #[default]
    Sim,
    Soapy,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Radio {
    pub backend: Backend,
    pub args: String,
    pub rx_args: String,
    pub tx_antennas: usize,
    pub rx_antennas: usize,
    pub frequency_hz: f64,
    pub sample_rate_hz: f64,
    /// All antennas together, averaged over a block.
    pub tx_power_w: f64,
    pub antenna_peak_w: Option<f64>,
    /// How far ahead of the air the transmitter starts out writing. Left out, it suits the radio.
    pub tx_lead_us: Option<f64>,
}

impl Default for Radio {
    fn default() -> Self {
        Self {
            backend: Backend::Sim,
            args: String::new(),
            rx_args: String::new(),
            tx_antennas: 4,
            rx_antennas: 4,
            frequency_hz: 915e6,
            sample_rate_hz: 2e6,
            tx_power_w: 2.0,
            antenna_peak_w: None,
            tx_lead_us: None,
        }
    }
}

impl Radio {
    /// The most that one antenna may ever send.
    pub fn peak_w(&self) -> f64 {
        self.antenna_peak_w.unwrap_or(self.tx_power_w)
    }

    /// The most that `tx_power_w` may be raised to while running.
    pub fn power_limit_w(&self) -> f64 {
        self.tx_power_w
    }

    pub(super) fn check(&self) -> Result<(), Problem> {
        within("radio.tx_antennas", self.tx_antennas, 1..=MAX_ANTENNAS)?;
        within("radio.rx_antennas", self.rx_antennas, 1..=MAX_ANTENNAS)?;
        within_hz("radio.frequency_hz", self.frequency_hz, 10e6..=100e9)?;
        within_hz("radio.sample_rate_hz", self.sample_rate_hz, 10e3..=250e6)?;
        within("radio.tx_power_w", self.tx_power_w, 1e-12..=1e3)?;
        within("radio.antenna_peak_w", self.antenna_peak_w, 1e-12..=1e3)?;
        within("radio.tx_lead_us", self.tx_lead_us, 1.0..=500e3)
    }
}
