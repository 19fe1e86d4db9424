//! Radios for a backscatter reader, all behind one [`Radio`] trait.

pub mod faults;
mod radio;
pub mod sigmf;
pub mod sim;
pub mod soapy;
#[doc(hidden)]
pub mod sounding;
pub mod text;

pub use radio::{Fault, Radio, RadioError, RadioInfo, Receive, Received, Streams, Time, Transmit};
