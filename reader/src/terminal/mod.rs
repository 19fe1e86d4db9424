//! All that is shown in the terminal while the reader runs. It is written from threads of its own,
//! so a terminal that is paused, or a pipe that is full, holds up nothing else.

mod live;
mod log;
mod table;

pub use live::LiveTable;
pub use log::{flush_log, start_log};
pub use table::render;
