//! What the beam is asked to do for one tag.

use crate::estimate::Channel;

/// How many standard deviations of the error in [`Channel::forward_gain`] a margin covers.
const MARGIN_DEVIATIONS: f64 = 2.4;

/// One tag to be served.
#[derive(Clone, Copy, Debug)]
pub struct Target<'a> {
    /// Its channel, of which `forward` and `backward` are used.
    pub channel: &'a Channel,
    /// What feeds it.
    pub need: Need,
    /// The beam aims for SINRs in proportion to this. Positive.
    pub priority: f64,
}

/// The [focus](Channel::focus) that feeds a tag.
///
/// The beam gives every tag `safe_w` if it can. If not, the tags share the loss of margin, and one
/// is given up only when some tag would fall under `least_w`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Need {
    /// Enough if the estimate is right.
    pub least_w: f64,
    /// Enough even if it errs.
    pub safe_w: f64,
}

impl Need {
    /// A need that is known without error.
    pub fn exact(focus_w: f64) -> Self {
        Self { least_w: focus_w, safe_w: focus_w }
    }

    /// The need of a tag that runs on an incident power of `incident_w`, judged from its channel.
    /// `reflection` and `hop_ratio` are those of [`Channel::forward_gain`].
    ///
    /// Larger arrays pin the forward gain down better, so the margin is 3.7 dB at 4 × 4 and 2.6 dB
    /// at 8 × 8.
    pub fn estimated(channel: &Channel, incident_w: f64, reflection: f64, hop_ratio: f64) -> Self {
        let gain = channel.forward_gain(reflection, hop_ratio).max(f64::MIN_POSITIVE);
        let (tx, rx) = (channel.forward.len() as f64, channel.backward.len() as f64);
        let margin = (MARGIN_DEVIATIONS * 0.5 * (tx.recip() + rx.recip()).sqrt()).exp();
        Self { least_w: incident_w / gain, safe_w: incident_w / gain * margin }
    }
}
