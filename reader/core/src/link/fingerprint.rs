//! Tells tags apart by how their replies look, since an RN16 has no address and no CRC.
//!
//! A reply has a *signature*, which is its complex gain on each receive antenna, and a clock. Under
//! one beam the signature moves only as the tag does. Another beam scales it by a complex factor,
//! and moves the clock with the tag's power.

use scatterbeam_dsp::antennas::{PerAntenna, inner, power_w};
use scatterbeam_hal::Time;

/// How fast a signature typically changes, as a share of itself in a second. A tag at 0.5 m/s turns
/// the round trip's phase by 4π v / λ = 19 rad/s at 915 MHz.
const CHANGE_PER_S: f64 = 20.0;
/// What two measurements differ by at any SNR: edges are placed to a sample, about a sixth of a chip.
const MIN_SPREAD: f64 = 0.03;
/// The error of a signature that is predicted for another beam. A chip's reflection moves by some
/// 3 dB with a tenfold change of power, and the channel was measured while the tag moved.
const OTHER_BEAM_SPREAD: f64 = 0.3;
/// Two unrelated signatures of one size are this far apart.
const MAX_SPREAD: f64 = std::f64::consts::SQRT_2;
/// A reply further than this many spreads from a tag's last is not that tag's. That admits 2.5 m/s.
pub const GATE_SPREADS: f64 = 5.0;
/// The signature of another tag of the same power comes this near by chance once in 9 times on one
/// antenna, and once in 130 on two.
const MAX_SURE_CHANGE: f64 = 1.0 / 3.0;
/// The standard lets a clock drift by 2.5 % within a reply. So the means of two replies at one power
/// differ by no more than that, and typically by half of it.
const CLOCK_SPREAD: f64 = 0.0125;
const CLOCK_GATE: f64 = 0.025;
/// At another power a clock may be anywhere within the standard's tolerance, which is 4 % at best.
const OTHER_BEAM_CLOCK_SPREAD: f64 = 0.04;

/// One reply, as it was measured.
#[derive(Clone, Debug)]
pub struct Fingerprint {
    pub time: Time,
    pub beam: PerAntenna,
    pub signature: PerAntenna,
    /// The power of the signature's error, on all antennas together.
    pub error_w: f64,
    pub blf_hz: f64,
}

/// How a tag's next reply should look.
#[derive(Clone, Debug)]
pub struct Expectation {
    pub signature: PerAntenna,
    /// Whether that was measured under the same beam, and not predicted from the tag's channel.
    is_tracked: bool,
    /// How far the signature has typically moved since, as a share of itself.
    pub spread: f64,
    error_w: f64,
    blf_hz: f64,
}

impl Fingerprint {
    /// What to expect `age_s` later under `beam`, for which the tag's channel gives `predicted`.
    pub fn expect(&self, age_s: f64, beam: &PerAntenna, predicted: PerAntenna) -> Expectation {
        let is_tracked = *beam == self.beam;
        let least = if is_tracked { MIN_SPREAD } else { OTHER_BEAM_SPREAD };
        Expectation {
            signature: if is_tracked { self.signature.clone() } else { predicted },
            is_tracked,
            spread: least.hypot(CHANGE_PER_S * age_s).min(MAX_SPREAD),
            error_w: self.error_w,
            blf_hz: self.blf_hz,
        }
    }

    /// The squared sine of the angle between the two signatures' complex directions. No beam moves it.
    pub fn turn_to(&self, other: &Self) -> f64 {
        let powers = power_w(&self.signature) * power_w(&other.signature);
        1.0 - inner(&self.signature, &other.signature).norm_sqr() / powers
    }

    pub fn clock_change_to(&self, other: &Self) -> f64 {
        clock_change(self.blf_hz, other)
    }

    pub fn error_share(&self) -> f64 {
        self.error_w / power_w(&self.signature)
    }
}

/// How far a signature typically moves in `age_s` under one beam, as a share of itself.
pub fn spread_after(age_s: f64) -> f64 {
    MIN_SPREAD.hypot(CHANGE_PER_S * age_s)
}

impl Expectation {
    /// Whether `reply` may be this tag's at all.
    pub fn admits(&self, reply: &Fingerprint) -> bool {
        self.distance_w(reply) <= GATE_SPREADS.powi(2) * self.variance_w(reply)
            && (!self.is_tracked || clock_change(self.blf_hz, reply) <= CLOCK_GATE)
    }

    /// Whether `reply` is so like this tag's last that no other is likely to have given it by chance.
    pub fn is_unmistakable(&self, reply: &Fingerprint) -> bool {
        self.is_tracked
            && self.distance_w(reply) < MAX_SURE_CHANGE.powi(2) * power_w(&self.signature)
    }

    /// The negative logarithm of the likelihood that this tag gave `reply`, up to a constant.
    ///
    /// The tag's speed is unknown, so every scale of change beyond the typical one is taken to be
    /// as likely as any other. In n real dimensions that is a density of 1 / distanceⁿ. Its heavy
    /// tail keeps the odds between two tags honest, however fast they move.
    pub fn surprise(&self, reply: &Fingerprint) -> f64 {
        let clock_spread = if self.is_tracked { CLOCK_SPREAD } else { OTHER_BEAM_CLOCK_SPREAD };
        self.signature.len() as f64 * (self.distance_w(reply) + self.variance_w(reply)).ln()
            + clock_change(self.blf_hz, reply).hypot(clock_spread).ln()
    }

    fn distance_w(&self, reply: &Fingerprint) -> f64 {
        self.signature.iter().zip(&reply.signature).map(|(a, b)| (a - b).norm_sqr()).sum()
    }

    fn variance_w(&self, reply: &Fingerprint) -> f64 {
        self.spread.powi(2) * power_w(&self.signature) + self.error_w + reply.error_w
    }
}

fn clock_change(blf_hz: f64, reply: &Fingerprint) -> f64 {
    (reply.blf_hz / blf_hz - 1.0).abs()
}
