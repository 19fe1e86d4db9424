//! A real-time, multi-antenna reader for batteryless backscatter tags.
//!
//! This crate is the program. To build on its parts, use `scatterbeam-dsp` and `scatterbeam-hal`.

mod backend;
mod bench;
mod cli;
mod config;
mod console;
mod decode;
mod doctor;
mod error;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod link;
mod outputs;
mod pipeline;
mod planner;
mod recording;
mod session;
mod study;

pub use cli::main;
