//! The tags.

mod model;
mod presence;

pub use model::TagModel;
pub use presence::Presence;
