//! The keys of `[radio]` that do not depend on the kind of radio.

use scatterbeam_dsp::MAX_ANTENNAS;
use scatterbeam_hal::RadioInfo;

use super::check::{Problem, within, within_hz};

/// How the reader drives its radio.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RadioParams {
    /// All antennas together, averaged over a block.
    pub tx_power_w: f64,
    /// The most for one antenna. Left out, `tx_power_w`.
    pub antenna_peak_w: Option<f64>,
    /// The most that `tx_power_w` may be, now or later. Left out, `tx_power_w`.
    pub power_limit_w: Option<f64>,
    /// How far the radio keeps its carrier above its oscillator, which places the DC offset and the
    /// mirror image that the receiver must reject. Left out, a quarter of the sample rate.
    pub carrier_offset_hz: Option<f64>,
    /// How far ahead of the air the transmitter starts out writing. Left out, it suits the radio.
    pub tx_lead_us: Option<f64>,
    /// Whether to ask for real-time scheduling for the transmit and receive threads.
    pub realtime_priority: bool,
    /// How long a radio that has failed is tried again.
    pub retry_limit_s: f64,
}

impl Default for RadioParams {
    fn default() -> Self {
        Self {
            tx_power_w: 2.0,
            antenna_peak_w: None,
            power_limit_w: None,
            carrier_offset_hz: None,
            tx_lead_us: None,
            realtime_priority: false,
            retry_limit_s: 60.0,
        }
    }
}

#[doc(hidden)]
impl RadioParams {
    /// The most that one antenna may ever send.
    pub fn peak_w(&self) -> f64 {
        self.antenna_peak_w.unwrap_or(self.tx_power_w)
    }

    /// The most that `tx_power_w` may be raised to while running.
    pub fn power_limit_w(&self) -> f64 {
        self.power_limit_w.unwrap_or(self.tx_power_w)
    }

    pub(super) fn check(&self, radio: &RadioInfo) -> Result<(), Problem> {
        within("radio.tx_antennas", radio.tx_antennas, 1..=MAX_ANTENNAS)?;
        within("radio.rx_antennas", radio.rx_antennas, 1..=MAX_ANTENNAS)?;
        within_hz("radio.frequency_hz", radio.frequency_hz, 10e6..=100e9)?;
        within_hz("radio.sample_rate_hz", radio.sample_rate_hz, 10e3..=250e6)?;
        within("radio.tx_power_w", self.tx_power_w, 1e-12..=1e3)?;
        within("radio.antenna_peak_w", self.antenna_peak_w, 1e-12..=1e3)?;
        let max_hz = 0.4 * radio.sample_rate_hz;
        within("radio.carrier_offset_hz", self.carrier_offset_hz, -max_hz..=max_hz)?;
        within("radio.tx_lead_us", self.tx_lead_us, 1.0..=500e3)?;
        within("radio.retry_limit_s", self.retry_limit_s, 0.0..=1e7)?;
        within("radio.power_limit_w", self.power_limit_w, 1e-12..=1e3)?;
        for (key, power_w) in
            [("radio.tx_power_w", self.tx_power_w), ("radio.antenna_peak_w", self.peak_w())]
        {
            if let Some(limit_w) = self.power_limit_w.filter(|&limit_w| power_w > limit_w) {
                let message = format!(
                    "{power_w} W is over radio.power_limit_w, which is {limit_w} W; lower it"
                );
                return Err(Problem::new(key, message));
            }
        }
        Ok(())
    }
}
