//! The console's server, as a client on loopback sees it. `tests/browser` drives the page.

mod api;
#[path = "../common/mod.rs"]
mod common;
mod control;
mod gen2;
mod guards;
mod openapi;
mod reader;
mod streams;
