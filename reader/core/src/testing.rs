//! Simulated radios and parameters for the unit tests.

use scatterbeam_hal::sim::{Clock, Scene, SimRadio};
use scatterbeam_hal::{Radio, RadioInfo};

use crate::params::{Params, Protocol, Setup, TagParams};

pub fn radio_info(tx_antennas: usize, rx_antennas: usize) -> RadioInfo {
    let radio = SimRadio::new(&Scene::default(), Clock::Stepped, 0.0).0;
    RadioInfo { tx_antennas, rx_antennas, ..radio.info().clone() }
}

/// A 2 × 2 Gen2 reader that lists these EPCs, after a `change` to its parameters.
pub fn gen2_setup(listed: &[String], change: impl FnOnce(&mut Params)) -> Setup {
    let mut params =
        Params { tags: listed.iter().map(TagParams::new).collect(), ..Params::default() };
    params.link.protocol = Protocol::Gen2;
    change(&mut params);
    Setup::new(params, &radio_info(2, 2)).unwrap()
}
