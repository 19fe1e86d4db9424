//! Separates trained tags that reply at once by a linear detector, and decodes each on its own
//! clock.

use arrayvec::ArrayVec;
use scatterbeam_dsp::detect::{Detector, Kind};
use scatterbeam_dsp::estimate::Channel;
use scatterbeam_dsp::front_end::FrontEnd;
use scatterbeam_dsp::gen2::{Carrier, DecodeFailure, Format, Receiver, Reception};
use scatterbeam_dsp::{Complex, MAX_TAGS, Matrix, Sample, SamplesView};

use super::front_end::ReplyStage;
use super::single_reply::{self, ReplyWindow};
use crate::link::gen2::Beam;
use crate::messages::Exchange;
use crate::messages::scope::{self, Trace};
use crate::tags::TagIndex;

/// An RN16 has no CRC and no address. A stream is accepted only if its complex gain, against what
/// its tag's channel predicts, is this near 1: within 27° of phase, or -5 to +3 dB.
const MAX_GAIN_ERROR: f64 = 0.45;
/// Its BLF must also be its tag's, within this share of the standard's tolerance: 0.5 % at 40 kHz.
/// Both sizes are empirical, on simulated tags, whose clocks do not move with their power.
const MAX_BLF_ERROR: f64 = 0.125;
/// A stream under this share of the predicted power, -10 dB, holds only crosstalk from the others.
const MIN_STREAM_POWER: f64 = 0.1;

/// A tag that was asked to answer with others, and what is known of it.
pub struct Member<'a> {
    pub tag: TagIndex,
    pub channel: &'a Channel,
    /// Its clock, when it last answered alone.
    pub blf_hz: f64,
}

/// One member's separated reply.
pub struct TagStream {
    pub tag: TagIndex,
    /// `None` if it was silent.
    pub reception: Option<Reception>,
    pub signature: Beam,
    pub constellation: Trace,
}

pub struct MultiReplyDecoder {
    window: ReplyWindow,
    signatures: Matrix,
    detector: Detector,
    stream: Vec<Sample>,
    receiver: Receiver,
    pub streams: ArrayVec<TagStream, MAX_TAGS>,
}

impl MultiReplyDecoder {
    /// For replies of `chips` chips.
    pub fn new(window: ReplyWindow, antennas: usize, chips: usize) -> Self {
        let columns = antennas.min(MAX_TAGS + 1);
        Self {
            window,
            signatures: Matrix::zeros(antennas, columns),
            detector: Detector::new(antennas, columns),
            stream: vec![Sample::ZERO; window.until(chips)],
            receiver: window.receiver(1, chips),
            streams: ArrayVec::new(),
        }
    }

    /// The samples that a window must have.
    pub fn due(&self) -> usize {
        self.stream.len()
    }

    /// Sets `streams` to those of the `members`.
    pub fn separate(
        &mut self,
        exchange: &Exchange,
        members: &[Member],
        stage: &ReplyStage,
        front_end: &FrontEnd,
    ) {
        let (antennas, columns) = self.signatures.shape();
        self.signatures.fill(Complex::ZERO);
        self.streams.clear();
        let mut signatures = self.signatures.as_mut_slice().chunks_exact_mut(antennas);
        for (member, column) in members.iter().take(columns).zip(&mut signatures) {
            member.channel.signature(&exchange.beam, column);
            let signature = column.iter().copied().collect();
            stage.project_signature(front_end, column);
            self.streams.push(TagStream {
                tag: member.tag,
                reception: None,
                signature,
                constellation: Trace::new(),
            });
        }
        if let Some(spare) = signatures.next().filter(|_| front_end.has_phase_noise()) {
            spare.copy_from_slice(&stage.phase_noise_signature(front_end));
        }
        let noise_w = front_end.noise_w() / self.window.samples_per_bit();
        self.detector.design_for_signatures(exchange.detector, &self.signatures, noise_w);
        for (index, member) in members.iter().enumerate().take(self.streams.len()) {
            self.detector.apply(index, stage.clean.window(0..self.due()), &mut self.stream);
            self.decode(index, member.blf_hz);
        }

        // If half the tags fail, the channels are stale, and the rest have passed only by chance.
        let count = self.streams.len();
        let receptions =
            self.streams.iter_mut().filter_map(|tag_stream| tag_stream.reception.as_mut());
        let mut receptions: ArrayVec<_, MAX_TAGS> = receptions.collect();
        let read = receptions.iter().filter(|reception| reception.reply.is_ok()).count();
        if exchange.detector != Kind::Mrc && 2 * read <= count {
            receptions
                .iter_mut()
                .for_each(|reception| reception.reply = Err(DecodeFailure::Unclear));
        }
    }

    fn decode(&mut self, index: usize, known_blf_hz: f64) {
        self.receiver.load(SamplesView::single(&self.stream), Carrier::Cancelled);
        let Some(preamble) = self.receiver.find(self.window.starts_s(), Receiver::FALSE_ALARMS)
        else {
            return;
        };
        let gain = self.receiver.estimate(&preamble)[0];
        if gain.norm_sqr() < MIN_STREAM_POWER {
            return;
        }
        let mut reception = single_reply::read(&mut self.receiver, &preamble, Format::Rn16);
        let is_its_own = (gain - 1.0).norm() < MAX_GAIN_ERROR
            && (reception.blf_hz / known_blf_hz - 1.0).abs()
                < MAX_BLF_ERROR * self.receiver.link().tolerance();
        if !is_its_own {
            reception.reply = Err(DecodeFailure::Unclear);
        }
        let tag_stream = &mut self.streams[index];
        tag_stream.signature.iter_mut().for_each(|value| *value *= gain);
        tag_stream.reception = Some(reception);
        tag_stream.constellation = scope::trace(self.receiver.constellation());
    }
}
