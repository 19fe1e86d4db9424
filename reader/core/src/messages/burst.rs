//! One block of the block link, as it was sent. Recordings store these.

use scatterbeam_dsp::antennas::PerAntenna;
use scatterbeam_dsp::block::Layout;
use scatterbeam_dsp::{detect, estimate};
use scatterbeam_hal::Time;
use serde::{Deserialize, Serialize};

/// All that was sent in one block, and how it is to be received.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Burst {
    pub start: Time,
    pub layout: Layout,
    /// On each antenna.
    pub pilot_power_w: f64,
    /// The pilots' sign is drawn for each block, so that no foreign carrier keeps step with them.
    pub pilots_negated: bool,
    pub beam: PerAntenna,
    pub estimator: estimate::Method,
    pub detector: detect::Kind,
}
