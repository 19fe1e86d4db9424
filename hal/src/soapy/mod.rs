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
