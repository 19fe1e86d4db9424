//! The tags that the receiver knows, and their channels.

use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::estimate::{Channel, Estimator, Method};
use scatterbeam_dsp::{Complex, MAX_TAGS};

use super::fit::Fit;
use crate::config::Config;
use crate::link::gen2::{Beam, Id, MOST_TAGS, STRANGER};
use crate::link::knowledge::{Knowledge, Presence, TagModel};
use crate::link::scope::Trace;

/// A tag has gone when it has missed this many calls in a row.
pub const PATIENCE: u32 = 8;
/// The most that the error of a measured channel is taken to be, against that of one signature. It
/// is reached when a probe goes unanswered, and that direction is then estimated as zero.
const MOST_VARIANCE: f64 = 100.0;

struct Track {
    id: Id,
    misses: u32,
    /// Its clock, when it last answered alone.
    blf_hz: f64,
}

/// What is kept only for the first tags, and for the stranger.
struct Trainee {
    model: TagModel,
    estimator: Estimator,
    is_trained: bool,
    constellation: Trace,
}

pub struct Tracks {
    tracks: Vec<Track>,
    trainees: Vec<Trainee>,
    served: usize,
    /// The place of the tag that is being probed, and the number of the next probe.
    probing: Option<(usize, usize)>,
    fit: Fit,
    answers: usize,
    /// The signature of its first answer.
    first: Beam,
}

impl Tracks {
    pub fn new(config: &Config, knowledge: &Knowledge) -> Self {
        let (rx, tx) = knowledge.leakage.shape();
        let mut tracks = Vec::with_capacity(MOST_TAGS);
        let listed = config.tags.iter().map(|tag| Id::parse(&tag.id).unwrap_or_default());
        tracks.extend(listed.map(|id| Track { id, misses: PATIENCE, blf_hz: 0.0 }));
        let trainee = |model| Trainee {
            model,
            estimator: Estimator::new(rx, tx),
            is_trained: false,
            constellation: Trace::new(),
        };
        Self {
            tracks,
            trainees: knowledge.tags.iter().map(|tag| trainee(tag.model)).collect(),
            served: config.served_places(),
            probing: None,
            fit: Fit::new(rx, tx),
            answers: 0,
            first: Beam::new(),
        }
    }

    pub fn place(&self, id: &Id) -> Option<usize> {
        self.tracks.iter().position(|track| track.id == *id)
    }

    /// Gives a tag that is not yet known its place, if there is room.
    pub fn add(&mut self, id: &Id) -> Option<usize> {
        (self.tracks.len() < MOST_TAGS).then(|| {
            self.tracks.push(Track { id: id.clone(), misses: PATIENCE, blf_hz: 0.0 });
            self.tracks.len() - 1
        })
    }

    pub fn presence(&self, place: usize) -> Presence {
        match self.tracks.get(place).map_or(PATIENCE, |track| track.misses) {
            0 => Presence::Heard,
            PATIENCE.. => Presence::Gone,
            _ => Presence::Missing,
        }
    }

    /// The tag answered alone, on this clock.
    pub fn heard(&mut self, place: usize, blf_hz: f64) {
        (self.tracks[place].misses, self.tracks[place].blf_hz) = (0, blf_hz);
    }

    pub fn missed(&mut self, place: usize) {
        self.tracks[place].misses = self.tracks[place].misses.saturating_add(1);
        if let Some(trainee) = self.trainees[..self.served].get_mut(place)
            && self.tracks[place].misses == PATIENCE
        {
            trainee.is_trained = false;
            trainee.constellation.clear();
            trainee.estimator.restart_mean_gain(0.0, 0.0);
        }
    }

    pub fn blf_hz(&self, place: usize) -> f64 {
        self.tracks[place].blf_hz
    }

    /// The channel of a tag that is served and trained.
    pub fn channel(&self, place: usize) -> Option<&Channel> {
        self.trained(place).map(|trainee| trainee.estimator.channel())
    }

    pub fn mean_gain(&self, place: usize) -> f64 {
        self.trained(place).map_or(0.0, |trainee| trainee.estimator.mean_gain())
    }

    /// The estimated harvest of a tag that gave `signature` under `beam`. With no channel to say
    /// how well the beam was aimed, it is taken to have been aimed at random.
    pub fn harvest_w(&self, place: usize, beam: &[Complex], signature: &[Complex]) -> f64 {
        if let Some(Trainee { model, estimator, .. }) = self.trained(place) {
            return model.harvest_w(estimator.channel(), estimator.channel().focus(beam));
        }
        let model = self.trainees[place.min(STRANGER)].model;
        let (forward_gain, _) =
            model.hop_gains(power_w(signature) / signature.len() as f64 / power_w(beam));
        model.harvester.harvest_w(forward_gain * power_w(beam))
    }

    pub fn set_constellation(&mut self, place: usize, constellation: impl FnOnce() -> Trace) {
        if place < self.served {
            self.trainees[place].constellation = constellation();
        }
    }

    pub fn constellations(&self) -> impl Iterator<Item = Trace> {
        self.trainees
            .iter()
            .take(self.tracks.len().min(MAX_TAGS))
            .map(|trainee| trainee.constellation.clone())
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
        let place = place.map_or(Some(STRANGER), |place| (place < self.served).then_some(place));
        if index == 0 {
            self.fit.clear();
            (self.probing, self.answers) = (place.zip(Some(0)), 0);
        }
        let is_due = self.probing == place.zip(Some(index));
        self.probing = place.zip(Some(index + 1)).filter(|_| is_due);
        if let Some(signature) = signature {
            self.fit.learn(beam, signature);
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
        let trainee = &mut self.trainees[place];
        if self.answers < probes.min(2) || probes < self.fit.estimate().ncols() {
            return None;
        }
        if self.answers < probes || !trainee.is_trained {
            trainee.estimator.forget();
        }
        let spread = self.fit.variance().min(MOST_VARIANCE) / beam_w;
        let noise_w = noise_w.max(self.fit.misfit(&self.first) / spread);
        trainee.estimator.update(method, self.fit.estimate(), noise_w * spread);
        trainee.is_trained = true;
        Some(power_w(&self.first) / self.first.len() as f64 / noise_w)
    }

    pub fn share(&self, knowledge: &mut Knowledge) {
        for (place, (known, trainee)) in knowledge.tags.iter_mut().zip(&self.trainees).enumerate() {
            known.presence = self.trained(place).map_or(Presence::Gone, |_| self.presence(place));
            if trainee.is_trained {
                known.channel.clone_from(trainee.estimator.channel());
            }
        }
    }

    fn trained(&self, place: usize) -> Option<&Trainee> {
        self.trainees[..self.served].get(place).filter(|trainee| trainee.is_trained)
    }
}
