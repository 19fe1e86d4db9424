//! Separates tags that reply at once, decodes each on its own clock, and checks whose each reply is.

use std::f64::consts::FRAC_PI_3;

use arrayvec::ArrayVec;
use scatterbeam_dsp::antennas::power_w;
use scatterbeam_dsp::detect::{Detector, Kind};
use scatterbeam_dsp::front_end::FrontEnd;
use scatterbeam_dsp::gen2::{Format, Receiver, Reception};
use scatterbeam_dsp::{Complex, MAX_TAGS, Matrix, Sample, SamplesView, narrow};
use scatterbeam_hal::Time;

use super::front_end::ReplyStage;
use super::members::{Member, TagStream, disown_doubtful, unfound};
use super::separator::Separator;
use super::single_reply::{self, ReplyWindow};
use crate::link::fingerprint::{Expectation, Fingerprint};
use crate::link::gen2::{Beam, DRIFT, LinkTiming};
use crate::messages::Exchange;
use crate::messages::scope;

/// The turns of a tag's expected signature from which its reply is searched for. A real direction
/// repeats after half a turn, so one of these is within 30° of any.
const START_TURNS: [f64; 3] = [0.0, FRAC_PI_3, -FRAC_PI_3];
/// The loading of the first weights, in spreads of the signature, and the most as a share of its
/// power. At that they still hold a tag of equal power 13 dB down, which is enough to slice.
const LOADING_SPREADS: f64 = 2.0;
const MAX_LOADING: f64 = 0.3;

pub struct MultiReplyDecoder {
    window: ReplyWindow,
    separator: Separator,
    /// For MRC and ZF.
    signatures: Matrix,
    detector: Detector,
    stream: Vec<Sample>,
    receiver: Receiver,
    pub streams: ArrayVec<TagStream, MAX_TAGS>,
}

impl MultiReplyDecoder {
    pub fn new(window: ReplyWindow, timing: LinkTiming, antennas: usize) -> Self {
        let (uplink, starts_s) = (timing.uplink, window.starts_s());
        let (chips, columns) = (uplink.reply_chips(16), antennas.min(MAX_TAGS + 1));
        let shortest_s = chips as f64 * uplink.chip_s() / (1.0 + uplink.tolerance() + DRIFT);
        let active = window.samples(*starts_s.end())..window.samples(starts_s.start() + shortest_s);
        let (len, chip) = (window.until(chips), window.samples(uplink.chip_s()).max(1));
        Self {
            window,
            separator: Separator::new(antennas, len, chip, window.quiet(), active),
            signatures: Matrix::zeros(antennas, columns),
            detector: Detector::new(antennas, columns),
            stream: vec![Sample::ZERO; len],
            receiver: window.receiver(1, chips),
            streams: ArrayVec::new(),
        }
    }

    /// The samples that a window must have.
    pub fn due(&self) -> usize {
        self.stream.len()
    }

    /// Sets `streams` to those of the `members`, whose replies began at `time`.
    pub fn separate(
        &mut self,
        exchange: &Exchange,
        time: Time,
        members: &[Member],
        stage: &ReplyStage,
        front_end: &FrontEnd,
    ) {
        self.separator.load(stage.plain.window(0..self.due()));
        self.streams.clear();
        if exchange.detector != Kind::Mmse {
            self.design(exchange.detector, members, stage, front_end);
        }
        let mut gains = ArrayVec::<f64, MAX_TAGS>::new();
        for (index, Member { tag, expected }) in members.iter().enumerate() {
            let found = match exchange.detector {
                Kind::Mmse => self.search(expected),
                _ => self.detect(index, stage),
            };
            let (reception, gain) = found.unzip();
            let symbols = gain.map(|_| self.receiver.constellation());
            gains.extend(gain);
            self.streams.push(TagStream {
                tag: *tag,
                reception,
                fingerprint: None,
                constellation: scope::trace(symbols.into_iter().flatten()),
            });
        }

        let measured = self.separator.signatures();
        let mut signatures = measured.of_kept.iter().zip(gains);
        for (stream, member) in self.streams.iter_mut().zip(members) {
            let Some(reception) = &stream.reception else {
                stream.reception = unfound(&member.expected, measured.residue_w);
                continue;
            };
            let Some((signature, gain)) = signatures.next() else { break };
            stream.fingerprint = Some(Fingerprint {
                time,
                beam: exchange.beam.clone(),
                signature: signature.iter().map(|value| value * gain).collect(),
                error_w: measured.error_w,
                blf_hz: reception.blf_hz,
            });
        }
        disown_doubtful(&mut self.streams, members);
        // A reply that was not found is unexplained too, and the others were then checked more strictly.
        if !measured.are_steady && measured.of_kept.len() == members.len() {
            self.streams.iter_mut().for_each(TagStream::disown);
        }
    }

    /// The widely linear MMSE detector, which is learned from the replies themselves. Returns the
    /// reception and the gain of its preamble.
    fn search(&mut self, expected: &Expectation) -> Option<(Reception, f64)> {
        let loading = (LOADING_SPREADS * expected.spread).powi(2).min(MAX_LOADING);
        let mut unclear = None;
        for turn in START_TURNS {
            let start: Beam = expected.signature.iter().map(|s| s * Complex::cis(turn)).collect();
            let first = self.separator.first_weights(&start, loading * power_w(&start));
            let weights = self.separator.adapt(&first);
            if !self.separator.is_new(&weights) {
                continue;
            }
            self.separator.combine(&weights, &mut self.stream);
            let Some((mut reception, gain)) = self.decode() else { continue };
            // A complex output with the same error rate would have as much noise again in quadrature.
            reception.sinr /= 2.0;
            if reception.reply.is_ok() {
                self.separator.keep(weights);
                return Some((reception, gain.re));
            }
            unclear.get_or_insert((weights, reception, gain.re));
        }
        let (weights, reception, gain) = unclear?;
        self.separator.keep(weights);
        Some((reception, gain))
    }

    /// The same by MRC or ZF. The separator then only measures the signature of the tag that came out.
    fn detect(&mut self, index: usize, stage: &ReplyStage) -> Option<(Reception, f64)> {
        if index >= self.signatures.ncols() {
            return None;
        }
        self.detector.apply(index, stage.clean.window(0..self.due()), &mut self.stream);
        let (reception, gain) = self.decode()?;
        self.stream.iter_mut().for_each(|sample| *sample *= narrow(gain.conj()));
        let weights = self.separator.adapt_to(&self.stream);
        if !self.separator.is_new(&weights) {
            return None;
        }
        self.separator.keep(weights);
        Some((reception, 1.0))
    }

    fn design(&mut self, kind: Kind, members: &[Member], stage: &ReplyStage, front_end: &FrontEnd) {
        let antennas = self.signatures.nrows();
        self.signatures.fill(Complex::ZERO);
        let mut signatures = self.signatures.as_mut_slice().chunks_exact_mut(antennas);
        for (Member { expected, .. }, column) in members.iter().zip(&mut signatures) {
            column.copy_from_slice(&expected.signature);
            front_end.whitener().apply_to_vector(column);
            stage.project_signature(front_end, column);
        }
        if let Some(spare) = signatures.next().filter(|_| front_end.has_phase_noise()) {
            spare.copy_from_slice(&stage.phase_noise_signature(front_end));
        }
        let noise_w = front_end.noise_w() / self.window.samples_per_bit();
        self.detector.design_for_signatures(kind, &self.signatures, noise_w);
    }

    /// The reply in `stream`, unless there is none that an earlier member has not given.
    fn decode(&mut self) -> Option<(Reception, Complex)> {
        let stream = SamplesView::single(&self.stream);
        let preamble = self.receiver.acquire(stream, self.window.starts_s())?;
        let gain = self.receiver.signature()[0];
        self.receiver.reload_for(stream, &preamble, 16);
        let reception = single_reply::read(&mut self.receiver, &preamble, Format::Rn16);
        // A faint copy of another's reply may be too noisy to correlate with it, and yet be read.
        let mut earlier = self.streams.iter().filter_map(|stream| stream.reception.as_ref());
        let is_copy =
            reception.reply.is_ok() && earlier.any(|other| other.reply == reception.reply);
        (!is_copy).then_some((reception, gain))
    }
}
