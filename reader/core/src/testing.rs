//! Simulated radios for the unit tests.

use scatterbeam_hal::sim::{Clock, Scene, SimRadio};
use scatterbeam_hal::{Radio, RadioInfo};

pub fn radio_info(tx_antennas: usize, rx_antennas: usize) -> RadioInfo {
    let radio = SimRadio::new(&Scene::default(), Clock::Stepped, 0.0).0;
    RadioInfo { tx_antennas, rx_antennas, ..radio.info().clone() }
}
