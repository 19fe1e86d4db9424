//! What to expect of the paper's beam on average, over Rayleigh fading.
//!
//! [`Analysis`] holds the closed forms of Ma, Wang and Jiang, with a path loss for each hop.
//! [`Fading`] gives rates where they have none.

mod analysis;
mod fading;
pub(crate) mod sinr;
mod special;

pub use analysis::{Analysis, Case, Incident, Path, Setup};
pub use fading::{Fading, Tangent};
pub use sinr::PerTag;
