//! From clean pilots and frames to each tag's channel, payload and SINR.

use arrayvec::ArrayVec;
use scatterbeam_dsp::block::{Framer, Payload};
use scatterbeam_dsp::detect::Detector;
use scatterbeam_dsp::estimate::{self, Channel, Estimator, Method};
use scatterbeam_dsp::slicer::{self, Fit};
use scatterbeam_dsp::{MAX_TAGS, Matrix, Sample, Samples, kernel, pilots};

use super::Burst;
use super::cancel::Cleaner;
use crate::config::Config;
use crate::link::TagModel;
use crate::link::scope::{self, Trace};

/// How many measurements a configured distance is worth.
const PRIOR_WEIGHT: f64 = 8.0;
/// A tag whose pilots are usually this far over their noise, and now are not, has sent none.
const CLEAR_PILOT_SNR: f64 = 10.0;
/// No fading is so fast that a tag keeps less than this share of its power from block to block.
const ECHO_SHARE: f64 = 0.6;
/// Frames averaged into the judgement of whether a tag rests in one state.
const SWING_MEMORY: f64 = 16.0;

/// What is known of one tag.
pub struct Track {
    pub slot: usize,
    pub model: TagModel,
    pub estimator: Estimator,
    framer: Framer,
    /// Half the distance between its data states, against the step that its pilot makes: 1 if it
    /// otherwise reflects nothing, and ½ if it rests in the opposite state.
    swing: f64,
    swing_frames: f64,
    /// That step, as last estimated.
    pub pilot_step: Matrix,
    /// Whether its latest pilots stood out from the noise, and whether it is worth detecting.
    pub answered: bool,
    in_play: bool,
    pub verdict: Verdict,
    pub constellation: Trace,
}

/// What was made of one frame.
#[derive(Default)]
pub struct Verdict {
    pub payload: Option<Payload>,
    pub sinr: f64,
    pub rssi_w: f64,
}

impl Track {
    /// Starts again to learn the path loss, as of a tag that may come back anywhere.
    pub fn restart_path_loss(&mut self) {
        let prior = self.model.prior_gain;
        self.estimator.restart_mean_gain(prior.unwrap_or(0.0), prior.map_or(0.0, |_| PRIOR_WEIGHT));
    }

    pub fn is_heard(&self) -> bool {
        self.answered || self.verdict.payload.is_some()
    }

    fn scale(&self) -> f64 {
        if self.swing < 0.75 { 0.5 } else { 1.0 }
    }

    /// `guided` says that `pilot_step` had a part in removing the phase noise from `measured`.
    fn estimate(
        &mut self,
        method: Method,
        measured: &mut Matrix,
        error_variance: f64,
        guided: bool,
    ) {
        let scale = self.scale();
        // Where a tag has stopped, that leaves a faint copy of `pilot_step` behind.
        let is_echo =
            guided && measured.norm_squared() < ECHO_SHARE * self.pilot_step.norm_squared();
        self.answered = estimate::stands_out(measured, error_variance) && !is_echo;
        let error_variance = error_variance * scale * scale;
        self.in_play =
            self.answered || self.estimator.mean_gain() < CLEAR_PILOT_SNR * error_variance;
        if self.in_play {
            measured.scale_mut(scale);
            let channel = self.estimator.update(method, measured, error_variance);
            self.pilot_step.ger(
                scale.recip().into(),
                &channel.backward,
                &channel.forward,
                0.0.into(),
            );
        } else {
            self.pilot_step.fill(0.0.into());
        }
    }
}

pub struct Separator {
    pub tracks: Vec<Track>,
    detector: Detector,
    measured: Matrix,
    absent: Channel,
    signatures: Matrix,
    /// Each tag's decided symbols.
    decisions: Samples,
    residual: Samples,
    output: Vec<Sample>,
    error: Vec<Sample>,
}

impl Separator {
    pub fn new(config: &Config) -> Self {
        let (rx, tx) = (config.radio.rx_antennas, config.radio.tx_antennas);
        let (tags, symbols) = (config.tags.len(), config.link.block_symbols);
        let track = |(index, tag): (usize, &crate::config::Tag)| {
            let mut track = Track {
                slot: config.slot(index),
                model: TagModel::new(config, tag),
                estimator: Estimator::new(rx, tx),
                framer: Framer::new(&tag.id, config.slot(index)),
                swing: 1.0,
                swing_frames: 0.0,
                pilot_step: Matrix::zeros(rx, tx),
                answered: false,
                in_play: false,
                verdict: Verdict::default(),
                constellation: Trace::new(),
            };
            track.restart_path_loss();
            track
        };
        Self {
            tracks: config.tags.iter().enumerate().map(track).collect(),
            detector: Detector::new(rx, tags),
            measured: Matrix::zeros(rx, tx),
            absent: Channel::unknown(rx, tx),
            signatures: Matrix::zeros(rx, tags),
            decisions: Samples::new(tags, symbols),
            residual: Samples::new(rx, symbols),
            output: vec![Sample::ZERO; symbols],
            error: vec![Sample::ZERO; symbols],
        }
    }

    /// Gives every track its verdict on the block whose clean pilots are in `symbols`, and if
    /// `traced`, its constellation.
    pub fn separate(&mut self, burst: &Burst, symbols: &Samples, cleaner: &Cleaner, traced: bool) {
        let noise_w = cleaner.canceller().noise_w();
        for track in &mut self.tracks {
            let slot = symbols.window(burst.layout.slot(track.slot));
            let per_watt = pilots::least_squares(slot, cleaner.pilots().all(), &mut self.measured);
            // What the leakage estimate gets wrong is in every slot too.
            let error_variance = noise_w * per_watt + cleaner.canceller().error_variance();
            track.estimate(
                burst.estimator,
                &mut self.measured,
                error_variance,
                cleaner.phase_noise().is_some(),
            );
            track.verdict = Verdict::default();
        }
        self.design_from_pilots(burst, cleaner, noise_w);
        self.decide(&cleaner.frame, Pass::FromPilots, traced);

        let failed =
            self.tracks.iter().any(|track| track.answered && track.verdict.payload.is_none());
        if burst.estimator == Method::Rank1 && (failed || cleaner.phase_noise().is_some()) {
            self.fit_frames(&cleaner.frame, false);
            self.detector.design_for_signatures(burst.detector, &self.signatures, noise_w);
            self.decide(&cleaner.frame, Pass::FromFrames, traced);
        }
    }

    fn design_from_pilots(&mut self, burst: &Burst, cleaner: &Cleaner, noise_w: f64) {
        let channels = self
            .tracks
            .iter()
            .map(|track| if track.in_play { track.estimator.channel() } else { &self.absent });
        let Some(phase_noise) = cleaner.phase_noise() else {
            return self.detector.design(
                burst.detector,
                burst.estimator,
                channels,
                &burst.beam,
                noise_w,
            );
        };
        for (channel, signature) in
            channels.zip(self.signatures.as_mut_slice().chunks_exact_mut(cleaner.frame.row_count()))
        {
            channel.signature(&burst.beam, signature);
            phase_noise.remove_from_vector(signature);
        }
        self.detector.design_for_signatures(burst.detector, &self.signatures, noise_w);
    }

    /// The power in each sample of the last frames, all antennas together, that is not a tag's.
    pub fn unexplained_w(&mut self, frame: &Samples) -> f64 {
        let fitted = self.fit_frames(frame, true);
        let energy: f32 = self.residual.rows().map(kernel::energy).sum();
        f64::from(energy) / frame.len().saturating_sub(1 + 3 * fitted).max(1) as f64
    }

    /// Fits the signatures to the decided symbols, and returns how many there are.
    fn fit_frames(&mut self, frame: &Samples, neighbours: bool) -> usize {
        let mut tags: ArrayVec<usize, MAX_TAGS> =
            (0..self.tracks.len()).filter(|&tag| self.tracks[tag].is_heard()).collect();
        tags.sort_unstable_by_key(|&tag| (self.tracks[tag].verdict.payload.is_none(), tag));
        self.residual.set_len(0);
        self.residual.extend(frame.all());
        slicer::fit_signatures(
            &mut self.residual,
            self.decisions.all(),
            tags.iter().copied(),
            neighbours,
            &mut self.signatures,
        );
        tags.len()
    }

    fn decide(&mut self, frame: &Samples, pass: Pass, traced: bool) {
        self.decisions.set_len(frame.len());
        let (output, error) = (&mut self.output[..frame.len()], &mut self.error[..frame.len()]);
        for (tag, track) in self.tracks.iter_mut().enumerate().filter(|(_, track)| track.in_play) {
            self.detector.apply(tag, frame.all(), output);
            let (payload, fit) = decode(&track.framer, output, self.decisions.row_mut(tag), error);
            let gain = f64::from(fit.gain.norm_sqr());
            let sinr = if payload.is_some() { fit.sinr() } else { fit.unconfirmed_sinr(1.0) };
            // A signature fitted to wrong decisions proves nothing, so only a good CRC overrules.
            if pass == Pass::FromFrames
                && (payload.is_none()
                    || track.verdict.payload.is_some() && sinr < track.verdict.sinr)
            {
                continue;
            }
            if pass == Pass::FromPilots && payload.is_some() {
                let swing = (gain.sqrt() * track.scale()).min(1.25);
                track.swing_frames = (track.swing_frames + 1.0).min(SWING_MEMORY);
                track.swing += (swing - track.swing) / track.swing_frames;
            }
            if traced {
                track.constellation =
                    scope::trace(output.iter().map(|value| (value - fit.offset) / fit.gain));
            }
            let rssi_w = gain * self.detector.signatures().column(tag).norm_squared()
                / frame.row_count() as f64;
            track.verdict = Verdict { payload, sinr, rssi_w };
        }
    }
}

/// Where a detector's idea of the signatures comes from.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    FromPilots,
    FromFrames,
}

/// Decides `symbols` blindly, and if the CRC fails, again with the states where that put them.
fn decode(
    framer: &Framer,
    output: &[Sample],
    symbols: &mut [Sample],
    error: &mut [Sample],
) -> (Option<Payload>, Fit) {
    let mut attempt = |fit: Fit| {
        fit.decide(output, symbols);
        (framer.decode(symbols), Fit::measure(output, symbols, error))
    };
    match attempt(Fit::blind(output)) {
        (None, fit) => attempt(fit),
        good => good,
    }
}
