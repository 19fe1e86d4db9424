//! The tags that the receiver knows, and their channels.

use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::estimate::{Channel, Estimator, Method};
use scatterbeam_dsp::rls::Rls;
use scatterbeam_dsp::{Complex, MAX_TAGS};

use crate::channel_state::ChannelState;
use crate::epc::EpcId;
use crate::link::gen2::{Beam, MAX_KNOWN_TAGS, UNKNOWN_SLOT};
use crate::messages::scope::Trace;
use crate::params::Setup;
use crate::tags::{Presence, TagModel};

/// A tag has gone when it has missed this many calls in a row.
pub const GONE_AFTER_MISSES: u32 = 8;
/// The most that the error of a measured channel is taken to be, against that of one signature. It
/// is reached when a probe goes unanswered, and that direction is then estimated as zero.
const MAX_VARIANCE: f64 = 100.0;

struct Track {
    id: EpcId,
    misses: u32,
    /// Its clock, when it last answered alone.
    blf_hz: f64,
}

/// What is kept only for the first tags, and for the stranger.
struct ServedTag {
    model: TagModel,
    estimator: Estimator,
    is_trained: bool,
    constellation: Trace,
}

pub struct Tracks {
    tracks: Vec<Track>,
    served_tags: Vec<ServedTag>,
    served: usize,
    /// The place of the tag that is being probed, and the number of the next probe.
    probing: Option<(usize, usize)>,
    rls: Rls,
    answers: usize,
    /// The signature of its first answer.
    first: Beam,
}

impl Tracks {
    pub fn new(setup: &Setup, csi: &ChannelState) -> Self {
        let (rx, tx) = csi.leakage.shape();
        let mut tracks = Vec::with_capacity(MAX_KNOWN_TAGS);
        let listed = setup.tags.iter().map(|tag| EpcId::parse(&tag.id).unwrap_or_default());
        tracks.extend(listed.map(|id| Track { id, misses: GONE_AFTER_MISSES, blf_hz: 0.0 }));
        let served_tag = |model| ServedTag {
            model,
            estimator: Estimator::new(rx, tx),
            is_trained: false,
            constellation: Trace::new(),
        };
        Self {
            tracks,
            served_tags: csi.tags.iter().map(|tag| served_tag(tag.model)).collect(),
            served: setup.served_places(),
            probing: None,
            rls: Rls::new(rx, tx),
            answers: 0,
            first: Beam::new(),
        }
    }

    pub fn place(&self, id: &EpcId) -> Option<usize> {
        self.tracks.iter().position(|track| track.id == *id)
    }

    /// Gives a tag that is not yet known its place, if there is room.
    pub fn add(&mut self, id: &EpcId) -> Option<usize> {
        (self.tracks.len() < MAX_KNOWN_TAGS).then(|| {
            self.tracks.push(Track { id: id.clone(), misses: GONE_AFTER_MISSES, blf_hz: 0.0 });
            self.tracks.len() - 1
        })
    }

    pub fn presence(&self, place: usize) -> Presence {
        match self.tracks.get(place).map_or(GONE_AFTER_MISSES, |track| track.misses) {
            0 => Presence::Heard,
            GONE_AFTER_MISSES.. => Presence::Gone,
            _ => Presence::Missing,
        }
    }

    /// The tag answered alone, on this clock.
    pub fn heard(&mut self, place: usize, blf_hz: f64) {
        (self.tracks[place].misses, self.tracks[place].blf_hz) = (0, blf_hz);
    }

    pub fn missed(&mut self, place: usize) {
        self.tracks[place].misses = self.tracks[place].misses.saturating_add(1);
        if let Some(served_tag) = self.served_tags[..self.served].get_mut(place)
            && self.tracks[place].misses == GONE_AFTER_MISSES
        {
            served_tag.is_trained = false;
            served_tag.constellation.clear();
            served_tag.estimator.restart_mean_gain(0.0, 0.0);
        }
    }

    pub fn blf_hz(&self, place: usize) -> f64 {
        self.tracks[place].blf_hz
    }

    /// The channel of a tag that is served and trained.
    pub fn channel(&self, place: usize) -> Option<&Channel> {
        self.trained(place).map(|served_tag| served_tag.estimator.channel())
    }

    pub fn mean_gain(&self, place: usize) -> f64 {
        self.trained(place).map_or(0.0, |served_tag| served_tag.estimator.mean_gain())
    }

    /// The estimated harvest of a tag that gave `signature` under `beam`. With no channel to say
    /// how well the beam was aimed, it is taken to have been aimed at random.
    pub fn harvest_w(&self, place: usize, beam: &[Complex], signature: &[Complex]) -> f64 {
        if let Some(ServedTag { model, estimator, .. }) = self.trained(place) {
            return model.harvest_w(estimator.channel(), estimator.channel().focus(beam));
        }
        let model = self.served_tags[place.min(UNKNOWN_SLOT)].model;
        let (forward_gain, _) =
            model.hop_gains(power_w(signature) / signature.len() as f64 / power_w(beam));
        model.harvester.harvest_w(forward_gain * power_w(beam))
    }

    pub fn set_constellation(&mut self, place: usize, constellation: impl FnOnce() -> Trace) {
        if place < self.served {
            self.served_tags[place].constellation = constellation();
        }
    }

    pub fn constellations(&self) -> impl Iterator<Item = Trace> {
        self.served_tags
            .iter()
            .take(self.tracks.len().min(MAX_TAGS))
            .map(|served_tag| served_tag.constellation.clone())
    }

    /// Takes in probe `index` of the tag at `place`, or of the stranger: its beam, and the signature
    /// that it gave, if any. A probe that was lost is left out, and spoils its group.
    pub fn probe(
        &mut self,
        place: Option<usize>,
        index: usize,
        beam: &[Complex],
        signature: Option<&Beam>,
    ) {
        let place =
            place.map_or(Some(UNKNOWN_SLOT), |place| (place < self.served).then_some(place));
        if index == 0 {
            self.rls.clear();
            (self.probing, self.answers) = (place.zip(Some(0)), 0);
        }
        let is_due = self.probing == place.zip(Some(index));
        self.probing = place.zip(Some(index + 1)).filter(|_| is_due);
        if let Some(signature) = signature {
            self.rls.learn(beam, signature);
            if self.answers == 0 {
                self.first.clone_from(signature);
            }
            self.answers += 1;
        }
    }

    /// Ends a group of probes of `beam_w` each, whose signatures had `noise_w` in each entry. If they
    /// gave a channel, returns their SNR, in which the tag's motion meanwhile counts as noise.
    pub fn train(&mut self, method: Method, beam_w: f64, noise_w: f64) -> Option<f64> {
        let (place, probes) = self.probing.take()?;
        let served_tag = &mut self.served_tags[place];
        if self.answers < probes.min(2) || probes < self.rls.estimate().ncols() {
            return None;
        }
        if self.answers < probes || !served_tag.is_trained {
            served_tag.estimator.forget();
        }
        let spread = self.rls.variance().min(MAX_VARIANCE) / beam_w;
        let noise_w = noise_w.max(self.rls.misfit(&self.first) / spread);
        served_tag.estimator.update(method, self.rls.estimate(), noise_w * spread);
        served_tag.is_trained = true;
        Some(power_w(&self.first) / self.first.len() as f64 / noise_w)
    }

    pub fn share(&self, csi: &mut ChannelState) {
        for (place, (known, served_tag)) in csi.tags.iter_mut().zip(&self.served_tags).enumerate() {
            known.presence = self.trained(place).map_or(Presence::Gone, |_| self.presence(place));
            if served_tag.is_trained {
                known.channel.clone_from(served_tag.estimator.channel());
            }
        }
    }

    fn trained(&self, place: usize) -> Option<&ServedTag> {
        self.served_tags[..self.served].get(place).filter(|served_tag| served_tag.is_trained)
    }
}
