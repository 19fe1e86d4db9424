//! `[radio]`

use scatterbeam_core::params::{Problem, RadioParams, within, within_hz};
use scatterbeam_dsp::units::from_dbm;
use scatterbeam_hal::RadioInfo;
use scatterbeam_hal::soapy::{Array, Permit, Settings};
use serde::{Deserialize, Serialize};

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
    /// Whether to ask for real-time scheduling for the transmit and receive threads.
    pub realtime_priority: bool,
    /// How long a radio that has failed is tried again.
    pub retry_limit_s: f64,
    /// The most that `tx_power_w` may be, now or later. A real radio needs it to transmit.
    pub power_limit_w: Option<f64>,
    /// The lowest and highest frequency allowed. A real radio needs it to transmit.
    pub band_hz: Option<[f64; 2]>,
    // The rest concerns only real radios, and is described by `Settings`.
    pub stream_args: String,
    /// Left out, they count up from 0.
    pub tx_channels: Option<Vec<usize>>,
    pub rx_channels: Option<Vec<usize>>,
    pub tx_gain_db: Option<f64>,
    pub rx_gain_db: Option<f64>,
    pub tx_port: Option<String>,
    pub rx_port: Option<String>,
    pub tx_full_scale_dbm: Option<f64>,
    pub rx_full_scale_dbm: Option<f64>,
    pub bandwidth_hz: Option<f64>,
    pub carrier_offset_hz: Option<f64>,
    pub clock_source: Option<String>,
    pub time_source: Option<String>,
    pub latency_us: Option<f64>,
}

impl Default for Radio {
    fn default() -> Self {
        let RadioParams { tx_power_w, retry_limit_s, .. } = RadioParams::default();
        Self {
            backend: Backend::Sim,
            args: String::new(),
            rx_args: String::new(),
            tx_antennas: 4,
            rx_antennas: 4,
            frequency_hz: 915e6,
            sample_rate_hz: 2e6,
            tx_power_w,
            antenna_peak_w: None,
            tx_lead_us: None,
            realtime_priority: false,
            retry_limit_s,
            power_limit_w: None,
            band_hz: None,
            stream_args: String::new(),
            tx_channels: None,
            rx_channels: None,
            tx_gain_db: None,
            rx_gain_db: None,
            tx_port: None,
            rx_port: None,
            tx_full_scale_dbm: None,
            rx_full_scale_dbm: None,
            bandwidth_hz: None,
            carrier_offset_hz: None,
            clock_source: None,
            time_source: None,
            latency_us: None,
        }
    }
}

impl Radio {
    /// The most that one antenna may ever send.
    pub fn peak_w(&self) -> f64 {
        self.params().peak_w()
    }

    /// The keys that the reader itself needs.
    pub fn params(&self) -> RadioParams {
        let mut params = RadioParams::default();
        params.tx_power_w = self.tx_power_w;
        params.antenna_peak_w = self.antenna_peak_w;
        params.power_limit_w = self.power_limit_w;
        params.carrier_offset_hz = self.carrier_offset_hz;
        params.tx_lead_us = self.tx_lead_us;
        params.realtime_priority = self.realtime_priority;
        params.retry_limit_s = self.retry_limit_s;
        params
    }

    /// A radio with these antennas, frequency and rate, for checks and plans before one is opened.
    pub fn nominal(&self) -> RadioInfo {
        RadioInfo {
            name: String::new(),
            tx_antennas: self.tx_antennas,
            rx_antennas: self.rx_antennas,
            sample_rate_hz: self.sample_rate_hz,
            frequency_hz: self.frequency_hz,
            simulated: self.backend == Backend::Sim,
            calibrated: true,
            rx_full_scale_w: None,
            least_lead: 0,
        }
    }

    /// What to ask of a real radio. Only with `transmit` may it touch its transmitter.
    #[cfg_attr(not(feature = "soapy"), allow(dead_code))]
    pub fn soapy_settings(&self, transmit: bool) -> Result<Settings, Problem> {
        let channels = |listed: &Option<Vec<usize>>, antennas| {
            listed.clone().unwrap_or_else(|| (0..antennas).collect())
        };
        Ok(Settings {
            args: self.args.clone(),
            rx_args: self.rx_args.clone(),
            stream_args: self.stream_args.clone(),
            frequency_hz: self.frequency_hz,
            sample_rate_hz: self.sample_rate_hz,
            carrier_offset_hz: self.carrier_offset_hz,
            bandwidth_hz: self.bandwidth_hz,
            clock_source: self.clock_source.clone(),
            time_source: self.time_source.clone(),
            latency_s: self.latency_us.map(|us| us * 1e-6),
            tx: Array {
                channels: channels(&self.tx_channels, self.tx_antennas),
                gain_db: self.tx_gain_db,
                port: self.tx_port.clone(),
                full_scale_w: self.tx_full_scale_dbm.map(from_dbm),
            },
            rx: Array {
                channels: channels(&self.rx_channels, self.rx_antennas),
                gain_db: self.rx_gain_db,
                port: self.rx_port.clone(),
                full_scale_w: self.rx_full_scale_dbm.map(from_dbm),
            },
            permit: transmit.then(|| self.permit()).transpose()?,
        })
    }

    fn permit(&self) -> Result<Permit, Problem> {
        let missing = |key, example| {
            let message = format!(
                "a real radio transmits only inside a band and a power limit; set it to what your \
                 local rules allow, such as {example}"
            );
            Problem::new(key, message)
        };
        let band_hz = self.band_hz.ok_or_else(|| missing("radio.band_hz", "[902e6, 928e6]"))?;
        let limit_w = self.power_limit_w.ok_or_else(|| missing("radio.power_limit_w", "0.01"))?;
        Ok(Permit {
            band_hz,
            power_w: self.tx_power_w,
            peak_w: self.antenna_peak_w.unwrap_or(limit_w),
            limit_w,
        })
    }

    pub(super) fn check(&self) -> Result<(), Problem> {
        self.check_band()?;
        self.check_hardware()
    }

    fn check_band(&self) -> Result<(), Problem> {
        let Some([low_hz, high_hz]) = self.band_hz else { return Ok(()) };
        within_hz("radio.band_hz.0", low_hz, 10e6..=100e9)?;
        within_hz("radio.band_hz.1", high_hz, low_hz..=100e9)?;
        if !(low_hz..=high_hz).contains(&self.frequency_hz) {
            let [carrier, low, high] = [self.frequency_hz, low_hz, high_hz].map(|hz| hz / 1e6);
            let message =
                format!("{carrier} MHz lies outside radio.band_hz; use {low} to {high} MHz");
            return Err(Problem::new("radio.frequency_hz", message));
        }
        Ok(())
    }

    fn check_hardware(&self) -> Result<(), Problem> {
        check_channels("tx", self.tx_channels.as_deref(), self.tx_antennas)?;
        check_channels("rx", self.rx_channels.as_deref(), self.rx_antennas)?;
        within("radio.tx_gain_db", self.tx_gain_db, -100.0..=150.0)?;
        within("radio.rx_gain_db", self.rx_gain_db, -100.0..=150.0)?;
        within("radio.tx_full_scale_dbm", self.tx_full_scale_dbm, -100.0..=70.0)?;
        within("radio.rx_full_scale_dbm", self.rx_full_scale_dbm, -100.0..=70.0)?;
        within_hz("radio.bandwidth_hz", self.bandwidth_hz, 10e3..=1e9)?;
        within("radio.latency_us", self.latency_us, 1.0..=500e3)?;
        for (key, source) in
            [("radio.clock_source", &self.clock_source), ("radio.time_source", &self.time_source)]
        {
            if source.as_ref().is_some_and(|name| name.is_empty() || name.contains('\0')) {
                return Err(Problem::new(key, "this is no name; use one such as \"external\""));
            }
        }
        Ok(())
    }
}

fn check_channels(side: &str, channels: Option<&[usize]>, antennas: usize) -> Result<(), Problem> {
    let Some(channels) = channels else { return Ok(()) };
    let repeated = (0..channels.len()).find(|&at| channels[..at].contains(&channels[at]));
    let message = match repeated {
        Some(at) => format!("channel {} is listed twice; give each antenna its own", channels[at]),
        None if channels.len() == antennas => return Ok(()),
        None => format!(
            "there are {} channels for {antennas} antennas; give one for each, or change radio.{side}_antennas",
            channels.len()
        ),
    };
    Err(Problem::new(format!("radio.{side}_channels"), message))
}
