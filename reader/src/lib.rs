//! A real-time, multi-antenna reader for batteryless backscatter tags.
//!
//! This crate is the program. To build on its parts, use `scatterbeam-dsp` and `scatterbeam-hal`.

mod backend;
mod bench;
mod cli;
mod config;
mod console;
mod doctor;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod outputs;
mod recording;
mod session;
mod study;

use scatterbeam_core::error;

pub use cli::main;
