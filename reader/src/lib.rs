//! A real-time, multi-antenna reader for batteryless backscatter tags.
//!
//! This crate is the program. To build on its parts, use `scatterbeam-dsp` and `scatterbeam-hal`.

mod backend;
mod cli;
mod config;
mod console;
mod decode;
mod doctor;
mod error;
mod link;
mod outputs;
mod pipeline;
mod planner;
mod recording;
mod session;
mod study;

pub use cli::main;
