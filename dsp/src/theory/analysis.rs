//! The paper's Propositions 1 to 3, their bounds, and its two benchmarks.

use arrayvec::ArrayVec;

use super::PerTag;
use super::special::{missed_and_caught, missed_and_caught_bound, scaled_e1};
use crate::detect::Kind;
use crate::estimate::Method;
use crate::{MAX_TAGS, units};

/// SNRs are held within this factor of 1, so that no ratio of them overflows.
const SNR_RANGE: f64 = 1e100;

/// The reader's side of the analysis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Setup {
    /// M.
    pub tx_antennas: usize,
    /// R.
    pub rx_antennas: usize,
    /// p: the power of the beam.
    pub beam_w: f64,
    /// `D · p_ce`: what one antenna sends in one tag's slot, in watts times symbols.
    pub pilot_energy: f64,
    /// σ².
    pub noise_w: f64,
    /// τ as a share of β: the deepest fade that the rate formulas count.
    pub tau: f64,
    /// `rank1` is analysed as `ls`.
    pub estimator: Method,
    /// `mmse` is analysed as `zf`.
    pub detector: Kind,
}

/// The way to one tag and back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Path {
    /// β of the hop to the tag.
    pub forward_gain: f64,
    /// β of the hop to the receivers.
    pub backward_gain: f64,
    /// δ.
    pub reflection: f64,
}

/// Which of the paper's expressions for the power at a tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Incident {
    /// The mean under the weighted-sum beam.
    Exact,
    /// Proposition 1's lower bound.
    Lower,
    /// Proposition 1's upper bound.
    Upper,
    /// The beam steered by the true channels.
    PerfectCsi,
    /// No beam. As printed, this falls under `p β` when pilots are weak.
    Omni,
}

/// Which of the paper's expressions for a rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    /// Propositions 2 and 3.
    Exact,
    /// Their lower bound, which the paper optimises.
    Lower,
    /// Beam and detector built from the true channels.
    PerfectCsi,
    /// No beam; estimates serve only the detector.
    Omni,
}

/// The closed forms for up to [`MAX_TAGS`] tags. Rates leave out the time that pilots take.
#[derive(Clone, Debug)]
pub struct Analysis {
    setup: Setup,
    paths: ArrayVec<Path, MAX_TAGS>,
}

impl Path {
    /// `δ β_f β_b`: the power at one receiver for each watt from one transmitter.
    pub fn round_trip_gain(&self) -> f64 {
        self.reflection * self.forward_gain * self.backward_gain
    }
}

impl Analysis {
    /// The analysis of a reader with tags on these paths.
    pub fn new(setup: Setup, paths: impl IntoIterator<Item = Path>) -> Self {
        Self { setup, paths: paths.into_iter().collect() }
    }

    /// The mean power that reaches `tag` when its weight ζ is `weight`.
    pub fn incident_w(&self, which: Incident, tag: usize, weight: f64) -> f64 {
        let (antennas, snr) = (self.setup.tx_antennas as f64, self.estimate_snr(tag));
        let steered = |caught: f64| 1.0 + weight * (antennas - 1.0) * caught;
        let gain = match which {
            Incident::Exact => steered(missed_and_caught(snr).1),
            Incident::Lower => steered(missed_and_caught_bound(snr).1),
            Incident::Upper => steered(missed_and_caught_bound(2.0 * snr).1),
            Incident::PerfectCsi => steered(1.0),
            Incident::Omni => 1.0 - (antennas - 1.0) / antennas * missed_and_caught(snr).0,
        };
        self.setup.beam_w * self.paths[tag].forward_gain * gain
    }

    /// Each tag's rate in bit/symbol. There is no closed form for MRC with one receive antenna, nor
    /// for the other detectors unless R > K: give [`snrs`](Self::snrs) to [`Fading`](super::Fading).
    pub fn rates(&self, case: Case, weights: &[f64]) -> Option<PerTag> {
        let Setup { rx_antennas, noise_w, tau, detector, .. } = self.setup;
        let is_mrc = detector == Kind::Mrc;
        let spent = if is_mrc { 1 } else { self.paths.len() };
        let diversity = rx_antennas.checked_sub(spent).filter(|&left| left > 0)? as f64;
        let deep_fades =
            (-tau).exp() * if case == Case::Lower { tau.recip().ln_1p() } else { scaled_e1(tau) };
        let terms = self.terms(case, weights);
        let interference = |term: &Terms| {
            let residue = deep_fades / term.estimate_snr;
            term.most_w * if is_mrc { 1.0 + 2.0 * residue } else { residue }
        };
        let rate = |(tag, term): (usize, &Terms)| {
            let others = terms.iter().enumerate().filter(|(other, _)| *other != tag);
            let others_w: f64 = others.map(|(_, other)| interference(other)).sum();
            let disturbance_w = term.most_caught * (others_w + noise_w) + term.most_w * term.missed;
            units::rate(term.least_w * diversity / disturbance_w)
        };
        Some(terms.iter().enumerate().map(rate).collect())
    }

    /// Each tag's mean SNR at one receive antenna, when the part of every reply that its estimate
    /// misses counts as noise.
    pub fn snrs(&self, case: Case, weights: &[f64]) -> PerTag {
        let terms = self.terms(case, weights);
        let missed_w: f64 = terms.iter().map(|term| term.most_w * term.missed).sum();
        let snr = |term: &Terms| term.least_w * term.least_caught / (self.setup.noise_w + missed_w);
        terms.iter().map(|term| in_range(snr(term))).collect()
    }

    /// `β_f β_b / σ_e²`: the power of a channel entry over that of its estimate's error.
    fn estimate_snr(&self, tag: usize) -> f64 {
        let Setup { pilot_energy, noise_w, estimator, .. } = self.setup;
        let snr = self.paths[tag].round_trip_gain() * pilot_energy / noise_w;
        in_range(if estimator == Method::Mmse { snr + 1.0 } else { snr })
    }

    fn terms(&self, case: Case, weights: &[f64]) -> ArrayVec<Terms, MAX_TAGS> {
        let of_tag = |(tag, (path, weight)): (usize, (&Path, &f64))| {
            let snr = self.estimate_snr(tag);
            let received_w =
                |which| self.incident_w(which, tag, *weight) * path.reflection * path.backward_gain;
            let unbounded = |which, (missed, caught), estimate_snr| {
                let power_w = received_w(which);
                Terms {
                    least_w: power_w,
                    most_w: power_w,
                    missed,
                    least_caught: caught,
                    most_caught: caught,
                    estimate_snr,
                }
            };
            match case {
                Case::Exact => unbounded(Incident::Exact, missed_and_caught(snr), snr),
                Case::Omni => unbounded(Incident::Omni, missed_and_caught(snr), snr),
                Case::PerfectCsi => unbounded(Incident::PerfectCsi, (0.0, 1.0), f64::INFINITY),
                Case::Lower => Terms {
                    most_w: received_w(Incident::Upper),
                    most_caught: missed_and_caught_bound(2.0 * snr).1,
                    ..unbounded(Incident::Lower, missed_and_caught_bound(snr), snr)
                },
            }
        };
        self.paths.iter().zip(weights).enumerate().map(of_tag).collect()
    }
}

/// One tag's part in a rate. The least and the most differ only in the lower bound.
struct Terms {
    /// The tag's mean power at one receiver.
    least_w: f64,
    most_w: f64,
    /// φ.
    missed: f64,
    /// 1 - φ.
    least_caught: f64,
    most_caught: f64,
    estimate_snr: f64,
}

fn in_range(snr: f64) -> f64 {
    if snr > SNR_RANGE.recip() { snr.min(SNR_RANGE) } else { SNR_RANGE.recip() }
}
