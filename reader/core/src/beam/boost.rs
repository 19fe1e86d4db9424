//! More power for a tag that has fallen silent.
//!
//! A missing tag needs more power than was estimated, so its need is multiplied by a *boost*, with
//! fast attack and slow decay.

use scatterbeam_dsp::adaptive::Need;

use crate::channel_state::ChannelState;
use crate::tags::Presence;

/// The attack's time constant: the least lead of a real radio, and so the time in which a boost shows
/// whether it was enough. It overshoots by a factor of e, and reaches the limit in 7 ms.
const ATTACK_S: f64 = 4e-3;
/// 7.8 dB, for the two errors that a channel cannot show. A rectifier may be half as efficient as it is
/// said to be. And the round trip shows only half, 4.8 dB, of the 10 dB or so that a body takes from
/// the forward hop alone. A tag that needs more has most likely left, and only starves the others.
const MAX_BOOST: f64 = 6.0;
/// The decay's time constant, once the tag is heard or gone. It is the coherence time at 2 Hz of
/// Doppler, after which the cause may have passed. Finding that it has not costs one attack: 2 %.
const DECAY_S: f64 = 0.2;

/// For each beam slot, the [serial](crate::tags::TagEntry::serial) of its tag, and its boost.
#[derive(Clone)]
pub struct Boosts(Vec<(u64, f64)>);

impl Boosts {
    pub fn new(slots: usize) -> Self {
        Self(vec![(0, 1.0); slots])
    }

    pub fn update(&mut self, csi: &ChannelState, elapsed_s: f64) {
        for ((serial, boost), tag) in self.0.iter_mut().zip(&csi.slots) {
            if *serial != tag.serial {
                *serial = tag.serial;
                *boost = 1.0;
            }
            *boost = match tag.presence {
                Presence::Missing => (*boost * (elapsed_s / ATTACK_S).exp()).min(MAX_BOOST),
                _ => 1.0 + (*boost - 1.0) * (-elapsed_s / DECAY_S).exp(),
            };
        }
    }

    /// The `need` of the tag in `slot`, boosted.
    pub fn apply(&self, slot: usize, need: Need) -> Need {
        Need { safe_w: need.safe_w * self.0[slot].1, ..need }
    }
}
