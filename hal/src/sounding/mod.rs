//! Channel sounding: send a known burst, capture it in the leakage, and find where it lies.
//!
//! A real radio measures its delay this way as it starts, and the doctor checks a bench this way.
//! [`Duplex`] gets a burst on the air and back, and [`PnCode`] finds its arrival and its
//! frequency [`offset`].

mod code;
mod duplex;
pub mod offset;
mod reading;

pub use code::{Arrival, PnCode};
pub use duplex::{Duplex, PIECE};
pub use reading::read_samples;
#[cfg(feature = "soapy")]
pub(crate) use reading::{check_cancelled, check_progress};
