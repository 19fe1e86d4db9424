//! All that the Gen2 receiver has learned at one frequency, as one value.

use scatterbeam_dsp::average::RunningMean;
use scatterbeam_dsp::spurs::Spurs;

use super::command_tracker::CommandTracker;
use super::front_end::ReplyStage;
use super::pool::POOL_CHANNELS;
use super::replies::ReplyHandler;
use super::single_reply::QUIET_MEMORY;
use crate::link::frequency_state::FrequencyState;
use crate::params::Setup;

#[derive(Clone)]
pub struct Learned {
    /// It has the pool's channels, and then the unknown tag's.
    pub state: FrequencyState,
    pub spurs: Spurs,
    /// The power in the quiets of windows that held no preamble.
    pub quiet_w: RunningMean,
    /// It knows whose each channel is, and each tag's receive direction in its last probes.
    pub replies: ReplyHandler,
}

impl Learned {
    pub fn new(
        setup: &Setup,
        blf_hz: f64,
        stage: &ReplyStage,
        command_tracker: &CommandTracker,
    ) -> Self {
        let (antennas, max_len) = (setup.info.rx_antennas, stage.plain.capacity());
        Self {
            state: FrequencyState::new(setup, stage.new_front_end(), POOL_CHANNELS + 1),
            spurs: Spurs::new(
                antennas,
                setup.carrier_cycles(),
                command_tracker.decimation(),
                max_len,
            ),
            quiet_w: RunningMean::new(QUIET_MEMORY),
            replies: ReplyHandler::new(setup, blf_hz),
        }
    }

    /// Forgets what depends on the radio's phases, as is right when those may have moved.
    pub fn forget_phases(&mut self) {
        self.state.front_end.forget_leakage();
        self.spurs.forget();
    }
}
