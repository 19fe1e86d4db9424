//! The channel estimates of the tags that hold beam slots.

use scatterbeam_dsp::estimate::{Channel, Estimator};

use crate::channel_state::ChannelState;
use crate::params::Setup;
use crate::tags::{BeamSlot, Presence, TagModel, TagTable};

/// How many measurements a configured distance is worth: enough to steady the first MMSE estimates,
/// and soon outweighed if it is wrong.
const PRIOR_WEIGHT: f64 = 2.0;

#[derive(Clone)]
pub struct SlotChannel {
    pub estimator: Estimator,
    /// The estimate as it was when its tag was last heard, which is the one to steer by.
    served: Channel,
    /// The grant of the slot under which that was.
    grant: Option<u64>,
}

impl SlotChannel {
    pub fn new(setup: &Setup) -> Self {
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        Self { estimator: Estimator::new(rx, tx), served: Channel::unknown(rx, tx), grant: None }
    }

    /// Starts to learn the path loss anew, as for a tag that may be anywhere.
    pub fn restart_path_loss(&mut self, model: &TagModel) {
        let weight = model.prior_gain.map_or(0.0, |_| PRIOR_WEIGHT);
        self.estimator.restart_mean_gain(model.prior_gain.unwrap_or(0.0), weight);
    }

    /// Makes the latest estimate the one that the beam serves under this `grant`.
    pub fn confirm(&mut self, grant: u64) {
        self.served.clone_from(self.estimator.channel());
        self.grant = Some(grant);
    }

    pub fn is_trained(&self, slot: BeamSlot) -> bool {
        self.grant == Some(slot.grant)
    }
}

/// Writes who holds each slot, and by which channel, to `csi`.
pub fn describe(channels: &[SlotChannel], tags: &TagTable, csi: &mut ChannelState) {
    csi.present = tags.present();
    for (slot, (known, channel)) in csi.slots.iter_mut().zip(channels).enumerate() {
        if channel.grant.is_some() {
            known.channel.clone_from(&channel.served);
        }
        let holder = tags.holders().get(slot).copied().flatten();
        known.is_held = holder.is_some();
        known.presence = Presence::Gone;
        let Some(index) = holder else { continue };
        let entry = &tags.entries()[index];
        known.index = index;
        known.model = tags.model(holder);
        if entry.slot.is_some_and(|slot| channel.is_trained(slot)) {
            // A holder that counts as gone was lost with the receiver, and may well be there.
            let is_heard = entry.presence == Presence::Heard;
            known.presence = if is_heard { Presence::Heard } else { Presence::Missing };
        }
    }
}
