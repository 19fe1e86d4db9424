//! A real-time, multi-antenna reader for batteryless backscatter tags.
//!
//! This crate is the program. The reader as a library is `scatterbeam-core`.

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
mod replay;
mod score;
mod session;
mod study;
mod terminal;

pub use cli::main;
