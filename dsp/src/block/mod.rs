//! The wire format of the block link, as `docs/block-link.md` specifies it.

mod frame;
mod layout;
pub mod marker;
mod matched;

pub use frame::{Framer, Payload};
pub use layout::{Layout, LayoutError};
#[doc(hidden)]
pub use matched::MatchedFilter;
