//! The one table of tags, which both links keep and everything else reads.
//!
//! A tag has an identity and a row for as long as it is in the table. It has one of the few beam
//! slots only while it is there to be served.

mod entry;
mod list;
mod model;
mod presence;
mod slots;
mod table;
#[cfg(test)]
mod tests;
mod totals;

pub use entry::{BeamSlot, TagEntry, TagId, TagIndex, Words};
pub use list::TagList;
pub use model::TagModel;
pub use presence::{Presence, PresenceRule};
pub use table::{MAX_ROWS, TagTable};
pub use totals::{Frame, Totals};
