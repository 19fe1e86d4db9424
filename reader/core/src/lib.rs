//! The scatterbeam reader as a library.

mod beam;
mod channel_state;
#[doc(hidden)]
pub mod decode;
mod epc;
#[doc(hidden)]
pub mod error;
#[doc(hidden)]
pub mod link;
#[doc(hidden)]
pub mod messages;
pub mod params;
#[doc(hidden)]
pub mod pipeline;
#[doc(hidden)]
pub mod planner;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod tags;
#[cfg(test)]
mod testing;
