//! The transmitter's state machines, run against model tags without a radio.

mod bench;
mod commands;
mod discovery;
mod epc_search;
mod group;
mod inventory;
mod model_tag;
mod poll;
mod scheduler;
