//! Opens a real radio.

use scatterbeam_hal::Radio;

use crate::config::Config;
use crate::error::{Error, Result};

pub fn open(_: &Config, _transmit: bool) -> Result<Box<dyn Radio>> {
    Err(Error::input("radio.backend: this build has no real radios; use sim"))
}
