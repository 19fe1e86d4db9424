//! Real radios, through SoapySDR. All but the [`Settings`] need the cargo feature `soapy`.

#[cfg_attr(not(feature = "soapy"), allow(dead_code))]
pub(crate) mod mixer;
#[cfg(feature = "soapy")]
mod real;
mod settings;

#[cfg(feature = "soapy")]
#[doc(hidden)]
pub use real::silence_uhd_console;
#[cfg(feature = "soapy")]
pub use real::{Devices, SoapyRadio};
pub use settings::{Array, Permit, Settings};

/// The carrier offset that a radio makes when asked for `offset_hz`, in cycles per sample.
#[doc(hidden)]
pub fn carrier_cycles(offset_hz: Option<f64>, sample_rate_hz: f64) -> f64 {
    use mixer::Mixer;
    Mixer::nearest(offset_hz.map_or(Mixer::QUARTER_RATE, |hz| hz / sample_rate_hz))
}
