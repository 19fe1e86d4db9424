//! The powers that a reply shows: its own, its tag's harvest, and the path loss.

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::beam::power_w;

use crate::link::frequency_state::TrackedChannel;
use crate::link::gen2::Beam;
use crate::tags::{TagIndex, TagTable};

/// The replies averaged into the path loss of a tag that has no channel. Few are enough, since the
/// mean is biased anyway: a tag replies only under the beams that power it.
const UNSERVED_MEMORY: f64 = 4.0;

/// The RSSI and the harvest that a good reply's `signature` shows. It also updates the path loss.
pub fn measure(
    tag: TagIndex,
    signature: &[Complex],
    beam: &Beam,
    channels: &[TrackedChannel],
    tags: &mut TagTable,
) -> (f64, f64) {
    let model = tags.model(Some(tag));
    let entry = tags.entry_mut(tag);
    let tracked = channels.iter().find(|channel| channel.is_of(entry.visit));
    let rssi_w = power_w(signature) / signature.len() as f64;
    if let Some(TrackedChannel { estimator, .. }) = tracked.filter(|_| entry.slot.is_some()) {
        entry.mean_gain = estimator.mean_gain();
        return (rssi_w, model.harvest_w(estimator.channel(), estimator.channel().focus(beam)));
    }
    let memory = if entry.mean_gain > 0.0 { UNSERVED_MEMORY } else { 1.0 };
    entry.mean_gain += (rssi_w / power_w(beam) - entry.mean_gain) / memory;
    // With no channel to say how well the beam was aimed, it is taken to be a random one.
    let (forward_gain, _) = model.hop_gains(rssi_w / power_w(beam));
    (rssi_w, model.harvester.harvest_w(forward_gain * power_w(beam)))
}
