//! All that a transmitter has learned at one frequency, as one value.

use scatterbeam_dsp::adaptive::AdaptiveBeam;
use scatterbeam_dsp::beam::Budget;
use scatterbeam_dsp::{Complex, MAX_TAGS};
use scatterbeam_hal::Time;

use super::boost::Boosts;
use super::tag_beams::TagBeamTable;
use super::wake::WakeSweep;
use crate::channel_state::ChannelState;

/// It can be put away and brought back while the carrier is off. All that is about a tag says whose
/// it is, and so is not used for another that has taken its row meanwhile. A clone has all the room
/// that it will need, so neither a swap nor the use of one allocates.
#[derive(Clone)]
pub struct BeamState {
    pub(super) adaptive: AdaptiveBeam,
    /// The latest adaptive beam, with when and for what it was chosen.
    pub(super) adaptive_beam: Vec<Complex>,
    pub(super) chosen: Option<(Time, Budget)>,
    pub(super) boosts: Boosts,
    pub(super) wake_sweep: WakeSweep,
    /// The block link's.
    pub pilot_limit: PilotLimit,
    /// The Gen2 link's.
    pub tag_beams: TagBeamTable,
}

/// The pilot power that leakage allows, and when that was last worked out.
#[derive(Clone, Copy)]
pub struct PilotLimit {
    pub power_w: f64,
    pub checked: Time,
}

impl BeamState {
    /// Nothing learned yet, for a link that addresses up to `addressed_tags` tags one at a time. A
    /// sweep holds each beam for `dwell` samples: long enough for a cold tag to start and answer.
    pub fn new(
        csi: &ChannelState,
        sample_rate_hz: f64,
        dwell: Time,
        addressed_tags: usize,
    ) -> Self {
        let (rx, tx) = csi.leakage.shape();
        Self {
            adaptive: AdaptiveBeam::new(rx, tx, csi.slots.len().min(MAX_TAGS)),
            adaptive_beam: vec![Complex::ZERO; tx],
            chosen: None,
            boosts: Boosts::new(csi.slots.len()),
            wake_sweep: WakeSweep::new(tx, sample_rate_hz, dwell),
            pilot_limit: PilotLimit { power_w: f64::MAX, checked: 0 },
            tag_beams: TagBeamTable::new(addressed_tags),
        }
    }
}

#[cfg(test)]
mod tests;
