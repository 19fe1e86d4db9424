//! From clean pilots and frames to each tag's channel, payload and SINR.

use arrayvec::ArrayVec;
use scatterbeam_dsp::detect::{Detector, Kind};
use scatterbeam_dsp::estimate::{Channel, Method};
use scatterbeam_dsp::slicer;
use scatterbeam_dsp::{MAX_TAGS, Matrix, Sample, Samples, beam};

use super::adapt::AdaptiveStage;
use super::front_end::BlockStage;
use super::learned::Learned;
use super::slice::Slicing;
use super::track::{FrameResult, Measurement, TagTrack};
use crate::link::frequency_state::FrequencyState;
use crate::messages::{Burst, scope};
use crate::params::Setup;

/// How early or late a tag may be without its pilots being taken for its neighbour's, in symbols: the
/// eighth that `docs/block-link.md` allows a tag, and half as much again for the radio's filters.
/// Beyond it such pilots are still found out, by the frame that does not follow them.
const MAX_TIMING_ERROR: f64 = 3.0 / 16.0;
/// A frame with this share of the SINR that noise allows, -2 dB, is not worth a second look. The
/// measure of 168 symbols scatters by 0.5 dB.
const MIN_SHARE_OF_SNR: f64 = 0.63;

/// It holds only buffers.
pub struct Separator {
    detector: Detector,
    adaptive: AdaptiveStage,
    /// Whether that holds the present frame.
    is_loaded: bool,
    measured: Measurement,
    absent: Channel,
    signatures: Matrix,
    /// Each tag's decided symbols.
    decisions: Samples,
    residual: Samples,
    output: Vec<Sample>,
    error: Vec<Sample>,
}

impl Separator {
    pub fn new(setup: &Setup) -> Self {
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        let (tags, symbols) = (setup.tags.len(), setup.link.block_symbols);
        Self {
            detector: Detector::new(rx, tags),
            adaptive: AdaptiveStage::new(setup),
            is_loaded: false,
            measured: Measurement {
                step: Matrix::zeros(rx, tx),
                power: 0.0,
                error_variance: 0.0,
                noise_is_known: false,
                spilled: 0.0,
                phase_noise_removed: false,
                has_second_look: false,
            },
            absent: Channel::unknown(rx, tx),
            signatures: Matrix::zeros(rx, tags),
            decisions: Samples::new(tags, symbols),
            residual: Samples::new(rx, symbols),
            output: vec![Sample::ZERO; symbols],
            error: vec![Sample::ZERO; symbols],
        }
    }

    /// Gives every track its result for the block whose clean pilots are in `symbols`, and if
    /// `traced`, its constellation.
    pub fn separate(
        &mut self,
        burst: &Burst,
        symbols: &Samples,
        stage: &mut BlockStage,
        learned: &mut Learned,
        traced: bool,
    ) {
        for tag in 0..learned.tracks.len() {
            self.measure(learned.tracks[tag].slot, burst, symbols, stage, learned);
            let track = &mut learned.tracks[tag];
            let estimator = &mut learned.state.channels[tag].estimator;
            track.estimate(estimator, burst.estimator, &mut self.measured);
            track.set_beam(estimator.channel(), &burst.beam);
        }
        self.design_from_pilots(burst, learned);
        let (front_end, tracks) = (&learned.state.front_end, &mut learned.tracks[..]);
        let slicing = Slicing {
            is_real: burst.detector == Kind::Mmse,
            has_drift: front_end.has_moving_clutter(),
        };
        self.decide(tracks, &stage.frame, Pass::FromPilots, slicing, traced);

        self.is_loaded = false;
        let failed = tracks.iter().any(TagTrack::is_unconfirmed);
        if burst.detector == Kind::Mmse {
            let is_disturbed =
                !front_end.is_white() || self.falls_short_of(tracks, front_end.noise_w());
            if is_disturbed || traced || tracks.iter().any(TagTrack::is_pending) {
                self.load(&stage.plain);
                self.adaptive.detect(tracks, &mut self.decisions, traced);
                self.learn_signatures(tracks, &stage.plain);
            }
        } else if burst.estimator == Method::Rank1 && (failed || front_end.has_phase_noise()) {
            // Decision-directed estimation: the decided symbols serve as a second, longer pilot.
            self.fit_frames(tracks, &stage.frame);
            let noise_w = front_end.noise_w();
            self.detector.design_for_signatures(burst.detector, &self.signatures, noise_w);
            self.decide(tracks, &stage.frame, Pass::FromFrames, slicing, traced);
        }
        if tracks.iter().any(TagTrack::is_unconfirmed) {
            self.load(&stage.plain);
            self.adaptive.check_answers(tracks, &self.decisions, front_end, stage.carrier());
        }
    }

    /// The last frames, `plain`, without their trend and their tags.
    pub fn residual(&mut self, plain: &Samples, tracks: &[TagTrack]) -> &mut Samples {
        self.load(plain);
        self.adaptive.residual(plain, tracks, &self.decisions, &mut self.residual);
        &mut self.residual
    }

    /// Whether a good frame's SINR is well under what noise of this power alone would leave.
    fn falls_short_of(&self, tracks: &[TagTrack], noise_w: f64) -> bool {
        tracks.iter().enumerate().any(|(tag, track)| {
            let share = track.result.sinr * noise_w * self.detector.noise_gain(tag);
            track.result.payload.is_some() && share < MIN_SHARE_OF_SNR
        })
    }

    fn load(&mut self, plain: &Samples) {
        if !self.is_loaded {
            self.adaptive.load(plain);
        }
        self.is_loaded = true;
    }

    fn measure(
        &mut self,
        slot: usize,
        burst: &Burst,
        symbols: &Samples,
        stage: &mut BlockStage,
        Learned { state, tracks }: &Learned,
    ) {
        let FrequencyState { front_end, channels, .. } = state;
        let measured = &mut self.measured;
        measured.error_variance =
            stage.measure(front_end, symbols.window(burst.layout.slot(slot)), &mut measured.step);
        measured.power = beam::power_w(measured.step.as_slice());
        measured.noise_is_known = front_end.canceller().knows_noise();
        measured.phase_noise_removed = front_end.phase_noise().is_some();
        measured.has_second_look = burst.detector == Kind::Mmse;
        // Only one symbol spills, but the neighbour may be M times its mean power in it.
        let share = (MAX_TIMING_ERROR * burst.beam.len() as f64
            / burst.layout.slot_symbols() as f64)
            .powi(2);
        let tracks = tracks.iter().zip(channels);
        let neighbours = tracks.filter(|(track, _)| track.slot.abs_diff(slot) == 1);
        measured.spilled = neighbours
            .map(|(track, known)| track.spill_into(known.estimator.channel(), measured, share))
            .sum();
    }

    fn design_from_pilots(&mut self, burst: &Burst, Learned { state, tracks }: &Learned) {
        let FrequencyState { front_end, channels, .. } = state;
        let mut noise_w = front_end.noise_w();
        let channels = tracks.iter().zip(channels).map(|(track, known)| {
            if track.in_play { known.estimator.channel() } else { &self.absent }
        });
        if burst.detector != Kind::Mmse && !front_end.has_phase_noise() {
            let Burst { detector, estimator, beam, .. } = burst;
            return self.detector.design(*detector, *estimator, channels, beam, noise_w);
        }
        let signatures =
            self.signatures.as_mut_slice().chunks_exact_mut(front_end.leakage().nrows());
        for (channel, signature) in channels.zip(signatures) {
            channel.signature(&burst.beam, signature);
            noise_w += channel.error_variance * beam::power_w(&burst.beam);
            if let Some(phase_noise) = front_end.phase_noise() {
                phase_noise.remove_from_vector(signature);
            }
        }
        match burst.detector {
            Kind::Mmse => self.detector.design_widely_linear(&self.signatures, noise_w),
            kind => self.detector.design_for_signatures(kind, &self.signatures, noise_w),
        }
    }

    fn learn_signatures(&mut self, tracks: &mut [TagTrack], plain: &Samples) {
        self.fit_frames(tracks, plain);
        let signatures = self.signatures.as_slice().chunks_exact(plain.row_count());
        for (track, signature) in tracks.iter_mut().zip(signatures) {
            if track.result.payload.is_some() {
                track.learn_signature(signature);
            }
        }
    }

    /// Fits the signatures to the decided symbols.
    fn fit_frames(&mut self, tracks: &[TagTrack], frame: &Samples) {
        let mut tags: ArrayVec<usize, MAX_TAGS> =
            (0..tracks.len()).filter(|&tag| tracks[tag].is_heard()).collect();
        tags.sort_unstable_by_key(|&tag| (tracks[tag].result.payload.is_none(), tag));
        self.residual.set_len(0);
        self.residual.extend(frame.all());
        let (symbols, tags) = (self.decisions.all(), tags.iter().copied());
        slicer::fit_signatures(&mut self.residual, symbols, tags, false, &mut self.signatures);
    }

    fn decide(
        &mut self,
        tracks: &mut [TagTrack],
        frame: &Samples,
        pass: Pass,
        slicing: Slicing,
        traced: bool,
    ) {
        self.decisions.set_len(frame.len());
        let (output, error) = (&mut self.output[..frame.len()], &mut self.error[..frame.len()]);
        for (tag, track) in tracks.iter_mut().enumerate().filter(|(_, track)| track.in_play) {
            self.detector.apply(tag, frame.all(), output);
            let symbols = self.decisions.row_mut(tag);
            let (payload, fit) = slicing.decode(&track.framer, output, symbols, error);
            let gain = f64::from(fit.gain.norm_sqr());
            let sinr = if payload.is_some() { fit.sinr() } else { fit.unconfirmed_sinr(1.0) };
            // A complex output with the same error rate has as much noise again at right angles.
            let sinr = if slicing.is_real { sinr / 2.0 } else { sinr };
            // A signature fitted to wrong decisions proves nothing, so only a good CRC overrules.
            if pass == Pass::FromFrames
                && (payload.is_none() || track.result.payload.is_some() && sinr < track.result.sinr)
            {
                continue;
            }
            if pass == Pass::FromPilots && payload.is_some() {
                track.learn_swing(gain.sqrt());
            }
            if traced {
                track.constellation =
                    scope::trace(output.iter().map(|value| (value - fit.offset) / fit.gain));
            }
            let rssi_w = gain * self.detector.signatures().column(tag).norm_squared()
                / frame.row_count() as f64;
            track.result = FrameResult { payload, sinr, rssi_w, gain: None };
        }
    }
}

/// Where the detector's signatures come from.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    FromPilots,
    FromFrames,
}
