//! All that the block receiver has learned at one frequency, as one value.

use super::front_end::BlockStage;
use super::track::TagTrack;
use crate::link::frequency_state::FrequencyState;
use crate::params::Setup;

/// The receiver's other parts hold only buffers, and the delay, which no frequency changes.
#[derive(Clone)]
pub struct Learned {
    /// A tag's channel has the number of its row.
    pub state: FrequencyState,
    /// What each tag's last pilots and frames showed.
    pub tracks: Vec<TagTrack>,
}

impl Learned {
    pub fn new(setup: &Setup) -> Self {
        let tags = setup.tags.len();
        let mut state = FrequencyState::new(setup, BlockStage::new_front_end(setup), tags);
        let tracks: Vec<_> = (0..tags).map(|index| TagTrack::new(setup, index)).collect();
        for (channel, track) in state.channels.iter_mut().zip(&tracks) {
            channel.restart_path_loss(&track.model);
        }
        Self { state, tracks }
    }
}
