//! Learns a tag's R × M channel from its signatures under a group of M probe beams.

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::estimate::Method;
use scatterbeam_dsp::rls::Rls;

use crate::link::frequency_state::TrackedChannel;
use crate::link::gen2::Beam;
use crate::params::Setup;
use crate::tags::TagModel;

/// The most that the error of a measured channel is taken to be, against that of one signature. It
/// is reached when a probe goes unanswered, and that direction is then estimated as zero.
const MAX_VARIANCE: f64 = 100.0;

pub struct ChannelTrainer {
    /// The visit of the tag that is being probed, and the number of the next probe.
    probing: Option<(u64, usize)>,
    rls: Rls,
    answers: usize,
    first_signature: Beam,
}

impl ChannelTrainer {
    pub fn new(setup: &Setup) -> Self {
        Self {
            probing: None,
            rls: Rls::new(setup.info.rx_antennas, setup.info.tx_antennas),
            answers: 0,
            first_signature: Beam::new(),
        }
    }

    /// Takes in probe `number` of the tag on this `visit`: its beam, and the signature that it gave, if
    /// any. A probe that was lost is left out, and spoils its group.
    pub fn probe(&mut self, visit: u64, number: usize, beam: &[Complex], signature: Option<&Beam>) {
        if number == 0 {
            self.rls.clear();
            self.answers = 0;
        }
        let is_due = number == 0 || self.probing == Some((visit, number));
        self.probing = is_due.then_some((visit, number + 1));
        if let Some(signature) = signature {
            self.rls.learn(beam, signature);
            if self.answers == 0 {
                self.first_signature.clone_from(signature);
            }
            self.answers += 1;
        }
    }

    /// Ends a group of probes of `beam_w` each, whose signatures had `noise_w` in each entry. If they
    /// gave a channel, returns their SNR, in which the tag's motion meanwhile counts as noise.
    pub fn train(
        &mut self,
        channel: &mut TrackedChannel,
        model: &TagModel,
        method: Method,
        beam_w: f64,
        noise_w: f64,
    ) -> Option<f64> {
        let (visit, probes) = self.probing.take()?;
        if self.answers < probes.min(2) {
            return None;
        }
        if !channel.is_of(visit) {
            channel.restart_path_loss(model);
        }
        if self.answers < probes || !channel.is_of(visit) {
            channel.estimator.forget();
        }
        let spread = self.rls.variance().min(MAX_VARIANCE) / beam_w;
        let noise_w = noise_w.max(self.rls.misfit(&self.first_signature) / spread);
        channel.estimator.update(method, self.rls.estimate(), noise_w * spread);
        channel.confirm(visit);
        Some(power_w(&self.first_signature) / self.first_signature.len() as f64 / noise_w)
    }
}
