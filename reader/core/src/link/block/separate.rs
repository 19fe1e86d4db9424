//! From clean pilots and frames to each tag's channel, payload and SINR.

use arrayvec::ArrayVec;
use scatterbeam_dsp::block::{Framer, Payload};
use scatterbeam_dsp::detect::Detector;
use scatterbeam_dsp::estimate::{Channel, Method};
use scatterbeam_dsp::front_end::FrontEnd;
use scatterbeam_dsp::slicer::{self, Fit};
use scatterbeam_dsp::{MAX_TAGS, Matrix, Sample, Samples, beam, kernel};

use super::front_end::BlockStage;
use super::track::{FrameResult, Measurement, TagTrack};
use crate::link::frequency_state::TrackedChannel;
use crate::messages::{Burst, scope};
use crate::params::Setup;

/// How early or late a tag may be without its pilots being taken for its neighbour's: 0.75 us at 2
/// MS/s. There is no timing recovery for each tag, so more jitter than that costs frames.
const MAX_TIMING_ERROR_SAMPLES: f64 = 1.5;

pub struct Separator {
    pub tracks: Vec<TagTrack>,
    detector: Detector,
    measured: Measurement,
    /// The share of a symbol by which a tag may be early or late.
    timing_error_share: f64,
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
            tracks: (0..tags).map(|index| TagTrack::new(setup, index)).collect(),
            timing_error_share: (MAX_TIMING_ERROR_SAMPLES / setup.link.samples_per_symbol as f64)
                .min(0.5),
            detector: Detector::new(rx, tags),
            measured: Measurement {
                step: Matrix::zeros(rx, tx),
                power: 0.0,
                error_variance: 0.0,
                noise_is_known: false,
                spilled: 0.0,
                phase_noise_removed: false,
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
        front_end: &FrontEnd,
        channels: &mut [TrackedChannel],
        traced: bool,
    ) {
        let noise_w = front_end.noise_w();
        for tag in 0..self.tracks.len() {
            self.measure(self.tracks[tag].slot, burst, symbols, stage, front_end, channels);
            self.tracks[tag].estimate(
                &mut channels[tag].estimator,
                burst.estimator,
                &mut self.measured,
            );
        }
        self.design_from_pilots(burst, front_end, channels, noise_w);
        self.decide(&stage.frame, Pass::FromPilots, traced);

        let failed =
            self.tracks.iter().any(|track| track.answered && track.result.payload.is_none());
        if burst.estimator == Method::Rank1 && (failed || front_end.phase_noise().is_some()) {
            // Decision-directed estimation: the decided symbols serve as a second, longer pilot.
            self.fit_frames(&stage.frame, false);
            self.detector.design_for_signatures(burst.detector, &self.signatures, noise_w);
            self.decide(&stage.frame, Pass::FromFrames, traced);
        }
    }

    fn measure(
        &mut self,
        slot: usize,
        burst: &Burst,
        symbols: &Samples,
        stage: &mut BlockStage,
        front_end: &FrontEnd,
        channels: &[TrackedChannel],
    ) {
        let measured = &mut self.measured;
        measured.error_variance =
            stage.measure(front_end, symbols.window(burst.layout.slot(slot)), &mut measured.step);
        measured.power = beam::power_w(measured.step.as_slice());
        measured.noise_is_known = front_end.canceller().knows_noise();
        measured.phase_noise_removed = front_end.phase_noise().is_some();
        // Only one symbol spills, but the neighbour may be M times its mean power in it.
        let share = (self.timing_error_share * burst.beam.len() as f64
            / burst.layout.slot_symbols() as f64)
            .powi(2);
        let tracks = self.tracks.iter().zip(channels);
        let neighbours = tracks.filter(|(track, _)| track.slot.abs_diff(slot) == 1);
        measured.spilled = neighbours
            .map(|(track, known)| track.spill_into(known.estimator.channel(), measured, share))
            .sum();
    }

    fn design_from_pilots(
        &mut self,
        burst: &Burst,
        front_end: &FrontEnd,
        channels: &[TrackedChannel],
        noise_w: f64,
    ) {
        let channels = self.tracks.iter().zip(channels).map(|(track, known)| {
            if track.in_play { known.estimator.channel() } else { &self.absent }
        });
        let Some(phase_noise) = front_end.phase_noise() else {
            return self.detector.design(
                burst.detector,
                burst.estimator,
                channels,
                &burst.beam,
                noise_w,
            );
        };
        for (channel, signature) in channels
            .zip(self.signatures.as_mut_slice().chunks_exact_mut(front_end.leakage().nrows()))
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
        // The mean takes one degree of freedom, and each tag three: its symbol and those beside it.
        f64::from(energy) / frame.len().saturating_sub(1 + 3 * fitted).max(1) as f64
    }

    /// Fits the signatures to the decided symbols, and returns how many there are.
    fn fit_frames(&mut self, frame: &Samples, neighbours: bool) -> usize {
        let mut tags: ArrayVec<usize, MAX_TAGS> =
            (0..self.tracks.len()).filter(|&tag| self.tracks[tag].is_heard()).collect();
        tags.sort_unstable_by_key(|&tag| (self.tracks[tag].result.payload.is_none(), tag));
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
            track.result = FrameResult { payload, sinr, rssi_w };
        }
    }
}

/// Where the detector's signatures come from.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    FromPilots,
    FromFrames,
}

/// Slices `symbols` blindly, and if the CRC fails, again with the two states fitted to those
/// decisions.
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
