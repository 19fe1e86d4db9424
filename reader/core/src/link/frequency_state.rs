//! What the receivers of both links learn at one frequency. Each adds its own to that, in one value
//! called `Learned`. The transmitter's counterpart is [`BeamState`](crate::beam::BeamState).

use scatterbeam_dsp::estimate::{Channel, Estimator};
use scatterbeam_dsp::front_end::FrontEnd;

use super::fingerprint::Fingerprint;
use crate::channel_state::ChannelState;
use crate::params::Setup;
use crate::tags::{Presence, TagModel, TagTable};

/// How many measurements a configured distance is worth: enough to steady the first MMSE estimates,
/// and soon outweighed if it is wrong.
const PRIOR_WEIGHT: f64 = 2.0;

/// It can be put away and brought back: each channel says whose it is, so one whose tag has gone
/// meanwhile is not used.
#[derive(Clone)]
pub struct FrequencyState {
    /// The carrier, the leakage, the phase noise, the interference and the noise floor.
    pub front_end: FrontEnd,
    pub channels: Vec<TrackedChannel>,
}

/// One tag's backscatter channel.
#[derive(Clone)]
pub struct TrackedChannel {
    pub estimator: Estimator,
    /// The estimate as it was when its tag was last heard, which is the one to steer by.
    pub confirmed: Channel,
    /// The [visit](crate::tags::TagEntry::visit) in which that was.
    visit: Option<u64>,
    /// The latest Gen2 reply of its tag, by which the next is recognised.
    pub last_reply: Option<Fingerprint>,
    /// The mean square of the changes of its clock from reply to reply, once there is one.
    pub clock_variance: Option<f64>,
}

impl FrequencyState {
    /// With room for this many tags' channels.
    pub fn new(setup: &Setup, front_end: FrontEnd, channels: usize) -> Self {
        let unknown = TrackedChannel::new(setup.info.rx_antennas, setup.info.tx_antennas);
        Self { front_end, channels: vec![unknown; channels] }
    }

    /// Writes the leakage, and who holds each beam slot by which channel, to `csi`. A symbol is the
    /// mean of `samples_per_symbol` of the front end's samples.
    pub fn describe(&self, tags: &TagTable, samples_per_symbol: f64, csi: &mut ChannelState) {
        csi.noise_w = self.front_end.noise_w() / samples_per_symbol;
        csi.leakage.copy_from(self.front_end.leakage());
        csi.present = tags.present();
        for (known, &holder) in csi.slots.iter_mut().zip(tags.holders()) {
            known.is_held = holder.is_some();
            known.presence = Presence::Gone;
            let Some(index) = holder else { continue };
            let entry = &tags.entries()[index];
            known.index = index;
            known.serial = entry.serial;
            known.model = tags.model(holder);
            if let Some(channel) = self.channels.iter().find(|channel| channel.is_of(entry.visit)) {
                known.channel.clone_from(&channel.confirmed);
                // A holder that counts as gone was lost with the receiver, and may well be there.
                let is_heard = entry.presence == Presence::Heard;
                known.presence = if is_heard { Presence::Heard } else { Presence::Missing };
            }
        }
    }
}

impl TrackedChannel {
    /// Of no tag yet.
    pub fn new(rx_antennas: usize, tx_antennas: usize) -> Self {
        Self {
            estimator: Estimator::new(rx_antennas, tx_antennas),
            confirmed: Channel::unknown(rx_antennas, tx_antennas),
            visit: None,
            last_reply: None,
            clock_variance: None,
        }
    }

    /// Starts to learn the path loss anew, as for a tag that may be anywhere.
    pub fn restart_path_loss(&mut self, model: &TagModel) {
        let weight = model.prior_gain.map_or(0.0, |_| PRIOR_WEIGHT);
        self.estimator.restart_mean_gain(model.prior_gain.unwrap_or(0.0), weight);
    }

    /// Makes the latest estimate the one to steer by, for the tag that is on this `visit`.
    pub fn confirm(&mut self, visit: u64) {
        self.confirmed.clone_from(self.estimator.channel());
        self.visit = Some(visit);
    }

    /// Leaves the channel to be taken over by another tag.
    pub fn disown(&mut self) {
        self.visit = None;
        self.last_reply = None;
        self.clock_variance = None;
    }

    pub fn is_of(&self, visit: u64) -> bool {
        self.visit == Some(visit)
    }
}
