//! What passes between the halves of a link and the rest of the reader.
//!
//! Nothing here owns memory, so sending a message never allocates.

mod burst;
mod exchange;
mod gen2_read;
mod health;
mod mode;
pub mod scope;
mod telemetry;
mod tx_control;
mod tx_record;

pub use burst::Burst;
pub use exchange::{Exchange, Purpose};
pub use gen2_read::{Gen2Counters, Read};
pub use health::Health;
pub use mode::{Mode, ModeChoice};
pub use scope::Scope;
pub use telemetry::{Stamped, Telemetry};
pub use tx_control::{PlannedWeights, TxControl};
pub use tx_record::TxRecord;
