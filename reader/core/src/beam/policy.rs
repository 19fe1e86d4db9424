//! A beam of one's own.

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::beam::{Budget, power_w};

use crate::channel_state::ChannelState;

/// Chooses the beam while the mode is [`Policy`](crate::params::BeamMode::Policy).
///
/// The reader scales the beam to its power, and then holds it to the limits on each antenna and on
/// leakage, so a policy cannot break them. A beam of zeros, or one that is not finite, is replaced by
/// a random one. The policy is asked only while some tag is served; to find tags, and to probe the
/// channel of a Gen2 tag, the reader uses beams of its own.
///
/// It runs on the transmit thread, once a block or once a Gen2 poll, so it should not wait for
/// anything. A closure is a policy too:
///
/// ```
/// use scatterbeam_core::{BeamContext, BeamPolicy};
/// use scatterbeam_dsp::Complex;
///
/// /// All power to the first tag that is served.
/// fn matched() -> impl BeamPolicy {
///     |context: &BeamContext, beam: &mut [Complex]| {
///         let Some(tag) = context.channels.served().next() else { return };
///         beam.iter_mut().zip(&tag.channel.forward).for_each(|(x, h)| *x = h.conj());
///     }
/// }
/// ```
pub trait BeamPolicy: Send {
    /// Sets `beam`, which comes as M zeros, to the complex amplitude of each transmit antenna.
    fn choose(&mut self, context: &BeamContext, beam: &mut [Complex]);
}

impl<F: FnMut(&BeamContext, &mut [Complex]) + Send> BeamPolicy for F {
    fn choose(&mut self, context: &BeamContext, beam: &mut [Complex]) {
        self(context, beam);
    }
}

/// What a [`BeamPolicy`] has to go by.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BeamContext<'a> {
    /// When the beam goes on the air, on the radio's clock.
    pub time_s: f64,
    /// The latest estimates.
    pub channels: &'a ChannelState,
    /// The power that the beam will be scaled to.
    pub budget: Budget,
    /// The most that the beam may leak into one receive antenna, if the receivers can clip.
    pub leakage_limit_w: Option<f64>,
}

/// Sets `beam` to the policy's choice at the budget's power. Returns whether it made a usable one.
pub(super) fn ask(
    policy: &mut dyn BeamPolicy,
    context: &BeamContext,
    beam: &mut [Complex],
) -> bool {
    beam.fill(Complex::ZERO);
    policy.choose(context, beam);
    let norm = power_w(beam).sqrt();
    if !norm.is_normal() {
        return false;
    }
    beam.iter_mut().for_each(|amplitude| *amplitude /= norm);
    context.budget.fit(beam);
    true
}
