//! A real-time, multi-antenna reader for batteryless backscatter tags.
//!
//! This crate is the program. To build on its parts, use `scatterbeam-dsp` and `scatterbeam-hal`.

mod cli;
mod config;
mod decode;
mod doctor;
mod error;
mod planner;
mod study;

pub use cli::main;
