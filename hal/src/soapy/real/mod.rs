//! The parts that need libSoapySDR.
//!
//! `devices` opens the hardware and `tuning` sets it. `radio` starts the streams, `receive` and
//! `transmit` run them, `sounding` measures the delay between them and `watch` checks that it
//! holds. Whatever differs between drivers is in `quirks`.

mod clock;
mod devices;
mod library;
mod quirks;
mod radio;
mod receive;
mod sounding;
mod transmit;
mod tuning;
mod watch;

pub use devices::Devices;
pub use radio::SoapyRadio;

use crate::RadioError;

type Result<T> = std::result::Result<T, RadioError>;

fn refuse<T>(message: impl Into<String>) -> Result<T> {
    Err(RadioError::Settings(message.into()))
}

/// Turns a driver's error into one that says what was being done.
fn failed(action: &str) -> impl Fn(soapysdr::Error) -> RadioError {
    move |error| {
        let cause = match error.message.trim() {
            "" => format!("{:?}", error.code),
            message => message.to_owned(),
        };
        RadioError::Device(format!("the radio could not {action}: {cause}"))
    }
}
