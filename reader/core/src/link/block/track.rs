//! What is known of one tag from block to block: its channel, and whether it is answering.

use scatterbeam_dsp::antennas::PerAntenna;
use scatterbeam_dsp::average::RunningMean;
use scatterbeam_dsp::block::{Framer, Payload};
use scatterbeam_dsp::estimate::{self, Channel, Estimator, Method};
use scatterbeam_dsp::{Complex, Matrix, beam};

use crate::messages::scope::Trace;
use crate::params::Setup;
use crate::tags::TagModel;

/// A tag whose pilots had this SNR, 20 dB, and are now not detected, has sent none.
const STRONG_PILOT_SNR: f64 = 100.0;
/// The swing is a running mean over this many good frames, and then an exponential one.
const SWING_MEMORY: f64 = 16.0;
/// The swing is ½ or 1, so it is decided midway, and one frame counts for no more than as far over 1.
const SWING_THRESHOLD: f64 = 0.75;
const MAX_SWING: f64 = 1.25;

/// A frame of these sizes, against the promise of pilots too weak to stand out, bears them out:
/// 8 dB either way, which allows for a swing that is not yet known.
const PROMISED_GAINS: std::ops::Range<f64> = 0.4..2.5;
/// A tag whose pilots do not stand out is looked for in the frames of one block in this many, so
/// that one which is away costs little time.
const SEARCH_PERIOD_BLOCKS: u32 = 4;

#[derive(Clone)]
pub struct TagTrack {
    pub slot: usize,
    pub model: TagModel,
    pub framer: Framer,
    /// Half the distance between its data states, against the step that its pilot makes: 1 if it
    /// otherwise reflects nothing, and ½ if it rests in the opposite state.
    swing: RunningMean,
    /// The squared norm of that step in the last block, and if phase noise was removed, the step.
    step_power: f64,
    step: Matrix,
    has_step: bool,
    /// Whether its latest pilots passed the presence test.
    pub answered: bool,
    blocks_unanswered: u32,
    /// Whether the detector is to separate its frame.
    pub in_play: bool,
    was_strong: bool,
    /// Whether its last frame was good.
    pub was_decoded: bool,
    /// Whether it has been gone since it was last heard, and the latest block that seemed to hold
    /// its frame meanwhile, counted back from this one.
    is_gone: bool,
    blocks_since_glimpse: u32,
    /// What its pilots promise under the present beam.
    pub signature: PerAntenna,
    /// Its signature in its last good frame, carried over to the present beam; empty if it has none.
    frame_signature: PerAntenna,
    beam: PerAntenna,
    pub result: FrameResult,
    pub constellation: Trace,
}

/// What was made of one frame.
#[derive(Clone, Default)]
pub struct FrameResult {
    pub payload: Option<Payload>,
    pub sinr: f64,
    pub rssi_w: f64,
    /// The size of its signature against what its pilots promised, if that was measured.
    pub gain: Option<f64>,
}

/// The least-squares channel of one slot.
pub struct Measurement {
    pub step: Matrix,
    /// Its squared norm.
    pub power: f64,
    pub error_variance: f64,
    /// Until the noise is known, only a good frame shows that a tag is there.
    pub noise_is_known: bool,
    /// How much of its squared norm may have spilled over from the slots beside it.
    pub spilled: f64,
    /// Whether phase noise was taken out of it, with the help of [`TagTrack::pilot_step`].
    pub phase_noise_removed: bool,
    /// Whether the frames get a second look, which undoes the harm of a tag wrongly put in play.
    pub has_second_look: bool,
}

impl TagTrack {
    /// The listed tag in this row of the table.
    pub fn new(setup: &Setup, index: usize) -> Self {
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        let (tag, slot) = (&setup.tags[index], setup.slot(index));
        Self {
            slot,
            model: TagModel::of_row(setup, index),
            framer: Framer::new(&tag.id, slot),
            swing: RunningMean::with_prior(1.0, 0.0, SWING_MEMORY),
            step_power: 0.0,
            step: Matrix::zeros(rx, tx),
            has_step: false,
            answered: false,
            blocks_unanswered: 0,
            in_play: false,
            was_strong: false,
            was_decoded: false,
            is_gone: true,
            blocks_since_glimpse: u32::MAX,
            signature: std::iter::repeat_n(Complex::ZERO, rx).collect(),
            frame_signature: PerAntenna::new(),
            beam: PerAntenna::new(),
            result: FrameResult::default(),
            constellation: Trace::new(),
        }
    }

    /// The tag may come back anywhere, so weak pilots no longer rule it out.
    pub fn mark_gone(&mut self) {
        self.was_strong = false;
        self.is_gone = true;
        self.frame_signature.clear();
    }

    pub fn is_gone(&self) -> bool {
        self.is_gone
    }

    pub fn mark_heard(&mut self) {
        self.is_gone = false;
    }

    /// Notes that this block seems to hold its frame, with a bad CRC. Returns whether to believe that.
    /// Interference passes for a tag now and then, so one that is gone needs two in a row.
    pub fn glimpse(&mut self) -> bool {
        let is_second = self.blocks_since_glimpse == 1;
        self.blocks_since_glimpse = 0;
        !self.is_gone || is_second
    }

    /// Whether its pilots stood out, but no good frame bears them out.
    pub fn is_unconfirmed(&self) -> bool {
        self.answered && self.result.payload.is_none()
    }

    /// Whether it may have sent a frame that has yet to be decoded.
    pub fn is_pending(&self) -> bool {
        self.result.payload.is_none() && self.starting_signatures().next().is_some()
    }

    /// The signatures from which to look for its frame, the likeliest first.
    pub fn starting_signatures(&self) -> impl Iterator<Item = &PerAntenna> {
        let remembered = (!self.frame_signature.is_empty()).then_some(&self.frame_signature);
        let is_sought = self.in_play && self.is_search_due();
        remembered.into_iter().chain(is_sought.then_some(&self.signature))
    }

    /// Takes back its answer, since its pilots were something else.
    pub fn withdraw_answer(&mut self) {
        self.answered = false;
        self.was_strong = false;
        self.has_step = false;
        self.step_power = 0.0;
    }

    /// Predicts its signatures under a block's `beam`. A beam changes only their size and phase.
    pub fn set_beam(&mut self, channel: &Channel, beam: &PerAntenna) {
        channel.signature(beam, &mut self.signature);
        let incident = |beam: &PerAntenna| -> Complex {
            channel.forward.iter().zip(beam).map(|(gain, amplitude)| gain * amplitude).sum()
        };
        let change = incident(beam) / incident(&self.beam);
        if change.is_normal() {
            self.frame_signature.iter_mut().for_each(|value| *value *= change);
        }
        self.beam.clone_from(beam);
    }

    /// Takes in the `signature` that its good frame had, before projection and whitening.
    pub fn learn_signature(&mut self, signature: &[Complex]) {
        self.frame_signature = signature.iter().copied().collect();
        self.result.rssi_w = beam::power_w(signature) / signature.len() as f64;
        let gain = (beam::power_w(signature) / beam::power_w(&self.signature)).sqrt();
        self.result.gain = gain.is_finite().then_some(gain);
    }

    /// Whether this block supports the estimate of its channel, as a frame that was found blindly
    /// does not.
    pub fn bears_out_channel(&self) -> bool {
        self.answered || self.result.gain.is_none_or(|gain| PROMISED_GAINS.contains(&gain))
    }

    /// Holds what is reported of a bad frame to the power that was there, all antennas together.
    pub fn limit_to(&mut self, power_w: f64) {
        self.result.rssi_w = self.result.rssi_w.min(power_w / self.signature.len() as f64);
        self.result.gain = Some((power_w / beam::power_w(&self.signature)).sqrt().min(1.0));
    }

    pub fn is_heard(&self) -> bool {
        self.answered || self.result.payload.is_some()
    }

    /// Begins a new block with the measurement of its slot, which is used up.
    pub fn estimate(
        &mut self,
        estimator: &mut Estimator,
        method: Method,
        measured: &mut Measurement,
    ) {
        let (scale, power) = (self.scale(), measured.power);
        let own_share = 1.0 - measured.spilled / power;
        self.answered = measured.noise_is_known
            && own_share > 0.0
            && estimate::is_detected(&measured.step, measured.error_variance / own_share);
        self.blocks_unanswered =
            if self.answered { 0 } else { self.blocks_unanswered.wrapping_add(1) };
        self.blocks_since_glimpse = self.blocks_since_glimpse.saturating_add(1);
        let error_variance = measured.error_variance * scale * scale;
        if self.answered {
            self.was_strong =
                power > STRONG_PILOT_SNR * measured.step.len() as f64 * measured.error_variance;
        }
        // Pilots under the threshold may still average, over blocks, to a channel that decodes.
        let may_be_weak = !self.was_strong && own_share > 0.5;
        // Pilots may also be hidden, by a stronger neighbour's spill or by a null on interference.
        let may_be_hidden = measured.has_second_look && (self.was_decoded || self.is_search_due());
        self.in_play = self.answered || may_be_weak || may_be_hidden || !measured.noise_is_known;
        self.result = FrameResult::default();
        self.step_power = 0.0;
        self.has_step = self.answered && measured.phase_noise_removed;
        if !self.in_play {
            return;
        }
        if scale != 1.0 {
            measured.step.scale_mut(scale);
        }
        let Channel { backward, forward, .. } =
            estimator.update(method, &measured.step, error_variance);
        if self.answered {
            self.step_power = beam::power_w(backward.as_slice()) / (scale * scale);
        }
        if self.has_step {
            self.step.ger(scale.recip().into(), backward, forward, Complex::ZERO);
        }
    }

    /// What its next pilots will probably add, while there is phase noise to tell that from.
    pub fn pilot_step(&self) -> Option<&Matrix> {
        self.has_step.then_some(&self.step)
    }

    /// Learns from a good frame, whose states were `gain` times as far apart as the pilots promised.
    pub fn learn_swing(&mut self, gain: f64) {
        self.swing.add((gain * self.scale()).min(MAX_SWING));
    }

    /// How much of a measurement lies in this tag's direction and could be `share` of its pilots.
    pub fn spill_into(&self, channel: &Channel, measured: &Measurement, share: f64) -> f64 {
        let bound = share * self.step_power;
        if bound < measured.power / 4.0 {
            // Too little to matter, whatever its direction.
            return bound;
        }
        let backward = &channel.backward;
        let along: f64 =
            measured.step.column_iter().map(|column| backward.dotc(&column).norm_sqr()).sum();
        bound.min(along / backward.norm_squared())
    }

    /// Whether its frame is to be looked for even where nothing points to it.
    pub fn is_search_due(&self) -> bool {
        self.blocks_unanswered.is_multiple_of(SEARCH_PERIOD_BLOCKS)
    }

    fn scale(&self) -> f64 {
        if self.swing.get() < SWING_THRESHOLD { 0.5 } else { 1.0 }
    }
}
