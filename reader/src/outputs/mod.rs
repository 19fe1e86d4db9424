//! Where events go when they leave the reader. Each output is a sink with a thread of its own.

mod csv_table;
mod file;
mod line;
mod mqtt;

pub use file::EventFile;
pub use line::Line;
pub use mqtt::{MqttMonitor, MqttStatus, Publisher};
