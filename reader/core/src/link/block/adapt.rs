//! The second look at a block's frames, which learns from the frames themselves.
//!
//! The first look knows only what the pilots showed. This one nulls whatever else is there, cancels
//! the tags that have passed their CRC, and tries the others again: successive interference
//! cancellation. Only a good CRC ever overrules the first look.

use arrayvec::ArrayVec;
use scatterbeam_dsp::antennas::{inner, power_w};
use scatterbeam_dsp::block::{Framer, Payload};
use scatterbeam_dsp::front_end::FrontEnd;
use scatterbeam_dsp::widely_linear::AdaptiveDetector;
use scatterbeam_dsp::{Complex, MAX_TAGS, Sample, Samples};

use super::track::TagTrack;
use crate::messages::scope;
use crate::params::Setup;

/// The fastest clutter that a frame's trend allows for: a path that lengthens by 10 m/s at 915 MHz.
const CLUTTER_DOPPLER_HZ: f64 = 30.0;
/// The trend gets one more degree for each eighth of a radian by which that turns in a block:
/// 2 by default, which leaves a walker at 6 Hz 120 dB down.
const DEGREES_PER_RADIAN: f64 = 8.0;
const MAX_DEGREE: usize = 7;
/// The shares of its power by which a signature is taken to be wrong: as from noisy pilots, and then
/// as for a tag that lies close to another, from which only a sharp filter parts it.
const MISMATCHES: [f64; 2] = [0.1, 0.003];
/// Where pilots mislead, this many of the frame's own samples serve as signatures. Each is the sum of
/// the few strongest waveforms that are left, and adaptation mostly ends on the one with two states.
const BLIND_STARTS: usize = 2;
/// Decisions are trained on and made again at most this often. From 15 % of errors, three suffice.
const MAX_ITERATIONS: usize = 4;
/// Under this SINR, 3 dB, one frame in fifty is right, and no CRC is tried. Decisions that follow
/// noise alone reach about 1 dB, so an absent tag gives the CRC no chances to pass by luck.
const MIN_SINR: f64 = 2.0;
/// Tones that were too short to take out can pass for two states, with the help of the equaliser. So
/// a tag that is gone needs 15 dB, well over the 8 dB from which its CRC would show it anyway.
const MIN_NEWCOMER_SINR: f64 = 32.0;
/// The most steps and tones that are taken out of a frame: a lamp, a ballast's two, and two spurs.
const MAX_EXCISIONS: usize = 5;
/// A tag has sent no frame if under this share of the power that its pilots promise is there. The
/// promise is four times too high until the tag's swing is known.
const MIN_FRAME_SHARE: f64 = 0.1;

/// A tag's whitened symbols change at half of their edges, give or take 0.08 in the shortest frame.
/// Decisions that follow slow or narrow interference do not.
const TRANSITION_SHARES: std::ops::Range<f64> = 0.3..0.7;

type Tags = ArrayVec<usize, MAX_TAGS>;

/// It learns nothing from block to block.
pub struct AdaptiveStage {
    detector: AdaptiveDetector,
    trend_degree: usize,
    /// The tags that are cancelled in the detector's frame, and whether anything else is.
    cancelled: Tags,
    excisions: usize,
    trial: Vec<Sample>,
}

impl AdaptiveStage {
    pub fn new(setup: &Setup) -> Self {
        let block_s = setup.link.block_samples() as f64 / setup.info.sample_rate_hz;
        let turn = std::f64::consts::TAU * CLUTTER_DOPPLER_HZ * block_s;
        Self {
            detector: AdaptiveDetector::new(setup.info.rx_antennas, setup.link.block_symbols),
            trend_degree: (1 + (DEGREES_PER_RADIAN * turn) as usize).min(MAX_DEGREE),
            cancelled: Tags::new(),
            excisions: 0,
            trial: Vec::with_capacity(setup.link.block_symbols),
        }
    }

    /// Begins with a frame that is neither projected nor whitened.
    pub fn load(&mut self, frame: &Samples) {
        self.detector.load(frame.all(), self.trend_degree);
        self.cancelled.clear();
        self.excisions = 0;
    }

    /// Measures the SINR of the frames that are already good, and decodes what it can of the others.
    pub fn detect(&mut self, tracks: &mut [TagTrack], decisions: &mut Samples, traced: bool) {
        for (track, symbols) in tracks.iter_mut().zip(decisions.rows()) {
            if track.result.payload.is_some() {
                track.result.sinr = track.result.sinr.max(self.detector.train(symbols));
                self.trace(track, traced);
            }
        }
        while tracks.iter().any(TagTrack::is_pending) {
            self.cancel(tracks, decisions, |track| track.result.payload.is_some());
            let mut has_progressed = false;
            for (track, symbols) in tracks.iter_mut().zip(decisions.rows_mut()) {
                if track.is_pending() && self.decode(track, symbols) {
                    self.trace(track, traced);
                    has_progressed = true;
                }
            }
            // Steps and tones are worth the time in every block only for a tag that seems to be there.
            let is_expected = |track: &TagTrack| {
                track.is_pending() && (track.was_decoded || track.is_search_due())
            };
            if !(has_progressed || tracks.iter().any(is_expected) && self.excise()) {
                break;
            }
        }
    }

    /// Withdraws the answer of each tag whose pilots stood out but whose frame is not there. Those
    /// pilots were interference, a step of the clutter, or a neighbour's. `carrier` is the leakage.
    pub fn check_answers(
        &mut self,
        tracks: &mut [TagTrack],
        decisions: &Samples,
        front_end: &FrontEnd,
        carrier: &[Complex],
    ) {
        self.cancel(tracks, decisions, |track| track.result.payload.is_some());
        while self.excise() {}
        for track in tracks.iter_mut().filter(|track| track.is_unconfirmed()) {
            let promised_w = power_w(&track.signature);
            let phase_noise_w = front_end.phase_variance()
                * inner(&track.signature, carrier).norm_sqr()
                / promised_w;
            // Only in white noise do the pilots' statistics hold for a frame too weak to be seen.
            let is_trusted = front_end.is_surely_white() && self.excisions == 0;
            let least_ratio =
                if track.is_gone() { MIN_NEWCOMER_SINR } else { MIN_FRAME_SHARE.recip() };
            let background_w = front_end.disturbance_w() * carrier.len() as f64 + phase_noise_w;
            let is_telling = is_trusted || promised_w > least_ratio * background_w;
            let found_w = self.detector.power_along_w(&track.signature);
            track.limit_to(found_w);
            let has_power = is_telling && found_w >= MIN_FRAME_SHARE * promised_w;
            let is_seen = has_power || self.shows_two_states(track, decisions.len());
            let is_believed = is_seen && (is_trusted || track.glimpse());
            if !is_believed {
                track.withdraw_answer();
            }
        }
    }

    /// Whether the `len` symbols along a track's signature look like a tag's, whatever their CRC.
    fn shows_two_states(&mut self, track: &TagTrack, len: usize) -> bool {
        self.trial.resize(len, Sample::ONE);
        self.detector.steer(&track.signature, MISMATCHES[0]);
        self.detector.decide(&mut self.trial);
        self.converge(if track.is_gone() { MIN_NEWCOMER_SINR } else { MIN_SINR })
            && self.detector.is_significant()
    }

    /// Sets `residual` to the loaded `frame` without its trend and its tags.
    pub fn residual(
        &mut self,
        frame: &Samples,
        tracks: &[TagTrack],
        decisions: &Samples,
        residual: &mut Samples,
    ) {
        if self.excisions > 0 {
            self.load(frame);
        }
        self.cancel(tracks, decisions, TagTrack::is_heard);
        self.detector.residual(residual);
    }

    /// Tries each start in turn, and on success fills in the track's result and its `symbols`.
    fn decode(&mut self, track: &mut TagTrack, symbols: &mut [Sample]) -> bool {
        self.trial.clear();
        self.trial.extend_from_slice(symbols);
        let mut decoded = track.answered.then(|| self.attempt(&track.framer)).flatten();
        let known = MISMATCHES.into_iter().flat_map(|mismatch| {
            track.starting_signatures().map(move |signature| (signature.clone(), mismatch))
        });
        let mut starts: ArrayVec<_, { 2 * MISMATCHES.len() + BLIND_STARTS }> = known.collect();
        if track.is_search_due() {
            let spacing = symbols.len() / (BLIND_STARTS + 1);
            let snapshots = (1..=BLIND_STARTS).map(|start| self.detector.snapshot(start * spacing));
            starts.extend(snapshots.map(|snapshot| (snapshot, MISMATCHES[0])));
        }
        for (signature, mismatch) in starts {
            if decoded.is_some() {
                break;
            }
            if self.detector.power_along_w(&signature) < MIN_FRAME_SHARE * power_w(&signature) {
                continue;
            }
            self.detector.steer(&signature, mismatch);
            self.detector.decide(&mut self.trial);
            decoded = self.attempt(&track.framer);
        }
        let Some(payload) = decoded else { return false };
        symbols.copy_from_slice(&self.trial);
        track.result.payload = Some(payload);
        track.result.sinr = self.detector.train(symbols);
        true
    }

    /// Decision-directed adaptation, from the symbols in `trial`. Returns whether it ends on
    /// something like a tag's.
    fn converge(&mut self, min_sinr: f64) -> bool {
        let mut sinr = 0.0;
        for _ in 0..MAX_ITERATIONS {
            sinr = self.detector.train(&self.trial);
            if !self.detector.decide(&mut self.trial) {
                break;
            }
        }
        let transitions = self.trial.windows(2).filter(|pair| pair[0] != pair[1]).count();
        sinr >= min_sinr
            && TRANSITION_SHARES.contains(&(transitions as f64 / self.trial.len() as f64))
    }

    fn attempt(&mut self, framer: &Framer) -> Option<Payload> {
        if !self.converge(MIN_SINR) {
            return None;
        }
        // The filter fits the symbols' opposites as well as it does them.
        framer.decode(&self.trial).or_else(|| {
            self.trial.iter_mut().for_each(|symbol| *symbol = -*symbol);
            framer.decode(&self.trial)
        })
    }

    /// Cancels the tags that are `chosen` and still in. Their spill comes last, in case room runs out.
    fn cancel(&mut self, tracks: &[TagTrack], decisions: &Samples, chosen: fn(&TagTrack) -> bool) {
        let fresh: Tags = (0..tracks.len())
            .filter(|tag| chosen(&tracks[*tag]) && !self.cancelled.contains(tag))
            .collect();
        fresh.iter().for_each(|&tag| self.detector.cancel(decisions.row(tag)));
        fresh.iter().for_each(|&tag| self.detector.cancel_spill(decisions.row(tag)));
        self.cancelled.extend(fresh);
    }

    fn excise(&mut self) -> bool {
        let is_excised = self.excisions < MAX_EXCISIONS && self.detector.excise();
        self.excisions += usize::from(is_excised);
        is_excised
    }

    fn trace(&mut self, track: &mut TagTrack, traced: bool) {
        if traced {
            track.constellation = scope::trace(self.detector.constellation());
        }
    }
}
