//! The parts that need libSoapySDR.
//!
//! `devices` opens the hardware with the `arguments` that it needs, and `tuning` sets it. `radio`
//! starts the streams, `receive` and `transmit` run them, `delay` measures the delay between them
//! and `watch` checks that it holds. Where two clocks make it `drift`, `retime` takes that out.
//! Whatever differs between drivers is in `quirks`.

mod arguments;
mod buffering;
mod clock;
mod delay;
mod devices;
mod drift;
mod keep_alive;
mod library;
mod quirks;
mod radio;
mod receive;
mod retime;
mod rx_gain;
mod transmit;
mod tuning;
mod tx_port;
mod watch;

pub use devices::Devices;
pub use library::silence_uhd_console;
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
