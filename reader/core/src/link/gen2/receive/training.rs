//! Learns a tag's R × M channel from its signatures under a group of M probe beams.

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::estimate::Method;
use scatterbeam_dsp::rank_one::RankOneFit;
use scatterbeam_dsp::rls::Rls;

use super::single_reply::Signature;
use crate::link::frequency_state::TrackedChannel;
use crate::link::gen2::Beam;
use crate::params::Setup;
use crate::tags::TagModel;

/// The most that the error of a measured channel is taken to be, against that of one signature. It
/// is reached when a probe goes unanswered, and that direction is then estimated as zero.
const MAX_VARIANCE: f64 = 100.0;

#[derive(Clone)]
pub struct ChannelTrainer {
    /// The visit of the tag that is being probed, and the number of the next probe.
    probing: Option<(u64, usize)>,
    /// The probes that were answered: their beams, and their signatures.
    beams: Vec<Beam>,
    signatures: RankOneFit,
    rls: Rls,
}

impl ChannelTrainer {
    pub fn new(setup: &Setup) -> Self {
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        Self {
            probing: None,
            beams: Vec::with_capacity(tx),
            signatures: RankOneFit::new(rx, tx),
            rls: Rls::new(rx, tx),
        }
    }

    /// Takes in probe `number` of the tag on this `visit`: its beam, and the signature that it gave, if
    /// any. A probe that was lost is left out, and spoils its group.
    pub fn probe(
        &mut self,
        visit: u64,
        number: usize,
        beam: &[Complex],
        signature: Option<&Signature>,
    ) {
        if number == 0 {
            self.beams.clear();
            self.signatures.clear();
        }
        let is_due = number == 0 || self.probing == Some((visit, number));
        self.probing = is_due.then_some((visit, number + 1));
        if let Some(Signature { values, error }) = signature.filter(|_| is_due) {
            self.beams.push(beam.iter().copied().collect());
            self.signatures.add(values, error);
        }
    }

    /// Ends a group of probes of `beam_w` each. If they gave a channel, returns their SNR once phase
    /// noise and interference are removed, in which the tag's motion meanwhile counts as noise.
    pub fn train(
        &mut self,
        channel: &mut TrackedChannel,
        model: &TagModel,
        method: Method,
        beam_w: f64,
    ) -> Option<f64> {
        let (visit, probes) = self.probing.take()?;
        if self.beams.len() < probes.min(2) {
            return None;
        }
        let noise_w = self.signatures.fit(visit);
        let first = self.signatures.signatures().next()?;
        // Signatures that are no larger than their errors, or not numbers, support no channel.
        let snr = Some(power_w(&first) / first.len() as f64 / noise_w).filter(|&snr| snr > 1.0)?;
        self.rls.clear();
        for (beam, signature) in self.beams.iter().zip(self.signatures.signatures()) {
            self.rls.learn(beam, &signature);
        }
        if !channel.is_of(visit) {
            channel.restart_path_loss(model);
        }
        if self.beams.len() < probes || !channel.is_of(visit) {
            channel.estimator.forget();
        }
        let spread = self.rls.variance().min(MAX_VARIANCE) / beam_w;
        channel.estimator.update(method, self.rls.estimate(), noise_w * spread);
        channel.confirm(visit);
        Some(snr)
    }
}
