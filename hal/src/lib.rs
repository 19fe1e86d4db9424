//! Radios for a backscatter reader, all behind one [`Radio`] trait.
//!
//! [`sim`] models a radio and the room around it, [`soapy`] drives real ones, [`sigmf`] records and
//! replays, and [`faults`] wraps any of them to make it fail on schedule.
//!
//! # Example
//!
//! Send a carrier from the simulated radio, and hear it leak into the receivers:
//!
//! ```
//! use scatterbeam_dsp::{Sample, Samples, kernel};
//! use scatterbeam_hal::Radio;
//! use scatterbeam_hal::sim::{Clock, Scene, SimRadio};
//!
//! let (mut radio, _truth) = SimRadio::new(&Scene::default(), Clock::Stepped, 0.0);
//! let mut streams = radio.start()?;
//!
//! let mut carrier = Samples::new(radio.info().tx_antennas, 256);
//! carrier.fill(Sample::new(0.5, 0.0));
//! streams.tx.write(streams.tx.now() + radio.info().least_lead, carrier.all())?;
//!
//! let mut received = Samples::new(radio.info().rx_antennas, 256);
//! streams.rx.read(&mut received)?;
//! let leakage_w = kernel::energy(received.row(0)) / received.len() as f32;
//! assert!(leakage_w > 1e-9);
//! # Ok::<(), scatterbeam_hal::RadioError>(())
//! ```

pub mod faults;
mod radio;
pub mod sigmf;
pub mod sim;
pub mod soapy;
#[doc(hidden)]
pub mod sounding;
#[doc(hidden)]
pub mod text;

pub use radio::{Fault, Radio, RadioError, RadioInfo, Receive, Received, Streams, Time, Transmit};
