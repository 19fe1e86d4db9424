//! What is asked of a real radio.

/// How to find and set a real radio.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    /// The SoapySDR device string. It must hold `driver=`.
    pub args: String,
    /// A second device that receives. If empty, the first does both.
    pub rx_args: String,
    /// Stream arguments for both directions. They override the ones chosen for the driver.
    pub stream_args: String,
    /// The carrier's frequency on the air.
    pub frequency_hz: f64,
    /// The rate to ask for.
    pub sample_rate_hz: f64,
    /// How far above the oscillator the carrier lies. The default is a quarter of the rate.
    pub carrier_offset_hz: Option<f64>,
    /// The width of the analogue filters. The default is the narrowest that passes the rate.
    pub bandwidth_hz: Option<f64>,
    /// The frequency reference, by the driver's name for it.
    pub clock_source: Option<String>,
    /// The source of the pulse per second, by the driver's name for it.
    pub time_source: Option<String>,
    /// The round trip from host to air and back. The default is a safe figure for the driver.
    pub latency_s: Option<f64>,
    /// The transmit antennas.
    pub tx: Array,
    /// The receive antennas.
    pub rx: Array,
    /// Without one, the transmitter is never touched.
    pub permit: Option<Permit>,
}

/// The antennas of one direction.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Array {
    /// The device channel of each antenna.
    pub channels: Vec<usize>,
    /// The driver's overall gain. The default is its lowest.
    pub gain_db: Option<f64>,
    /// The connector, by the driver's name for it.
    pub port: Option<String>,
    /// The power at the antenna of a tone that just fills the converter, at this gain. Without it,
    /// levels are relative.
    pub full_scale_w: Option<f64>,
}

/// Leave to transmit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Permit {
    /// The lowest and highest frequency for the carrier, the oscillator and the mirror image.
    pub band_hz: [f64; 2],
    /// The most that all antennas together may send while the radio sounds its delay.
    pub power_w: f64,
    /// The power at which each antenna's samples are clamped.
    pub peak_w: f64,
    /// No less than `peak_w`. Without calibration, this power stands for the largest sample sent.
    pub limit_w: f64,
}
