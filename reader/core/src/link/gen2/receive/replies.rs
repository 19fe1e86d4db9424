//! Attributes each decoded reply to its tag: updates the tag table, trains the tag's channel, and
//! makes the report for the transmitter.

use arrayvec::ArrayVec;
use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::gen2::{Reception, Reply};
use scatterbeam_dsp::{Complex, MAX_TAGS, narrow};
use scatterbeam_hal::Time;

use super::counting::count_answer;
use super::multi_reply::{Member, TagStream};
use super::single_reply::Detection;
use super::training::ChannelTrainer;
use crate::epc::EpcId;
use crate::link::channels::SlotChannel;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, UNKNOWN_SLOT};
use crate::messages::scope::Trace;
use crate::messages::{Exchange, Purpose, Read};
use crate::observations::Observations;
use crate::params::Setup;
use crate::tags::{BeamSlot, Frame, TagIndex, TagTable};

/// The unknown tag is in no table, so nothing grants it a slot. Its probes are all that it needs.
const UNKNOWN: BeamSlot = BeamSlot { index: UNKNOWN_SLOT, grant: 0 };

pub struct ReplyHandler {
    trainer: ChannelTrainer,
    /// For each beam slot, what its tag last showed.
    shown: Vec<Shown>,
    nominal_blf_hz: f64,
}

#[derive(Clone, Default)]
struct Shown {
    /// Its clock, when it last answered alone.
    blf_hz: f64,
    constellation: Trace,
}

/// What was measured of the answer to a command that was for one tag, or for any.
pub struct SingleReply<'a> {
    pub time: Time,
    pub heard: &'a Detection,
    /// On each receive antenna, and the same after the whitener. Both are empty without a preamble.
    pub signature: Beam,
    pub whitened: Beam,
    /// The noise in each entry of the signature.
    pub noise_w: f64,
    pub constellation: Trace,
}

/// One tag's answer in one exchange.
struct TagReply<'a> {
    tag: TagIndex,
    time: Time,
    /// `None` if it was silent.
    reception: Option<&'a Reception>,
    signature: &'a [Complex],
    together: usize,
}

impl ReplyHandler {
    pub fn new(setup: &Setup, nominal_blf_hz: f64) -> Self {
        let shown = vec![Shown::default(); setup.beam_slots()];
        Self { trainer: ChannelTrainer::new(setup), shown, nominal_blf_hz }
    }

    pub fn take(
        &mut self,
        exchange: &Exchange,
        single: SingleReply,
        channels: &mut [SlotChannel],
        out: &mut Observations,
    ) -> Report {
        let SingleReply { time, heard, .. } = single;
        let answer = count_answer(&mut out.counts.gen2, &exchange.purpose, heard);
        let mut report = Report::new(exchange.start, answer);
        let reception =
            if let Detection::Reply(reception, _) = heard { Some(reception) } else { None };
        let reply = reception.and_then(|reception| reception.reply.as_ref().ok());
        let epc = match (&exchange.purpose, reply) {
            (Purpose::Poll { tag: Some(epc), .. }, _) => epc.clone(),
            (Purpose::Poll { tag: None, .. }, _) => {
                report.trained = self.probe(exchange, &single, None, channels, &out.tags);
                return report;
            }
            (Purpose::Read { tag: epc, .. }, Some(Reply::Data { .. })) => epc.clone(),
            (_, Some(Reply::Epc { epc, .. })) if !epc.is_empty() => EpcId::of(epc),
            _ => return report,
        };
        let tag = out.tags.find(&epc).or_else(|| reply.and_then(|_| out.tags.admit(&epc)));
        let Some(tag) = tag else { return report };
        match (reception, &exchange.purpose) {
            (Some(reception), _) if reply.is_some() => {
                out.heard(tag, time);
                if let Some(slot) = out.tags.entries()[tag].slot {
                    let constellation = single.constellation.clone();
                    self.shown[slot.index] = Shown { blf_hz: reception.blf_hz, constellation };
                }
            }
            // A tag that has lost power stays silent through the later probes, which says no more.
            (None, Purpose::Poll { probe: 0, .. }) => out.missed(tag, time),
            _ => {}
        }
        report.trained = self.probe(exchange, &single, Some(tag), channels, &out.tags);
        let signature = &single.signature;
        self.log(
            exchange,
            TagReply { tag, time, reception, signature, together: 1 },
            channels,
            out,
        );
        Report { tag: Some((tag, epc)), ..report }
    }

    /// Those of `rows` whose channels are known, and that can so be told apart.
    pub fn members<'a>(
        &self,
        rows: &[u16],
        channels: &'a [SlotChannel],
        tags: &TagTable,
    ) -> ArrayVec<Member<'a>, MAX_TAGS> {
        let member = |&row: &u16| {
            let tag = TagIndex::from(row);
            let slot = trained_slot(tag, channels, tags)?;
            let channel = channels[slot].estimator.channel();
            Some(Member { tag, channel, blf_hz: self.shown[slot].blf_hz })
        };
        rows.iter().filter_map(member).collect()
    }

    pub fn take_multi_reply(
        &mut self,
        exchange: &Exchange,
        time: Time,
        streams: &[TagStream],
        channels: &[SlotChannel],
        out: &mut Observations,
    ) -> Report {
        for TagStream { tag, reception, signature, constellation } in streams {
            if let Some(slot) = out.tags.entries()[*tag].slot {
                self.shown[slot.index].constellation.clone_from(constellation);
            }
            let (tag, reception, together) = (*tag, reception.as_ref(), streams.len());
            self.log(
                exchange,
                TagReply { tag, time, reception, signature, together },
                channels,
                out,
            );
        }
        let receptions = streams.iter().filter_map(|stream| stream.reception.as_ref());
        let read = receptions.clone().filter(|reception| reception.reply.is_ok()).count();
        let counters = &mut out.counts.gen2;
        counters.replies += u64::from(receptions.count() > 0);
        counters.together_asked += streams.len() as u64;
        counters.together_read += read as u64;
        let is_whole = read > 0 && read == streams.len();
        Report::new(exchange.start, if is_whole { Answer::Separated } else { Answer::Garbled })
    }

    pub fn constellations(&self, tags: &TagTable) -> ArrayVec<(TagIndex, Trace), MAX_TAGS> {
        let slots = tags.holders().iter().zip(&self.shown);
        slots.filter_map(|(&tag, shown)| Some((tag?, shown.constellation.clone()))).collect()
    }

    /// If `exchange` is a probe of a tag with a slot, or of the unknown tag, trains on it. Returns
    /// the SNR if it was the last of a group that gave a channel.
    fn probe(
        &mut self,
        exchange: &Exchange,
        single: &SingleReply,
        tag: Option<TagIndex>,
        channels: &mut [SlotChannel],
        tags: &TagTable,
    ) -> Option<f64> {
        let Purpose::Poll { probe, probes, .. } = exchange.purpose else { return None };
        let slot = tag.map_or(Some(UNKNOWN), |tag| tags.entries()[tag].slot)?;
        let is_good =
            matches!(single.heard, Detection::Reply(reception, _) if reception.reply.is_ok());
        self.trainer.probe(slot, probe, &exchange.beam, is_good.then_some(&single.whitened));
        if probes.checked_sub(probe) != Some(1) {
            return None;
        }
        let (channel, model) = (&mut channels[slot.index], tags.model(tag));
        let beam_w = power_w(&exchange.beam);
        self.trainer.train(channel, &model, exchange.estimator, beam_w, single.noise_w)
    }

    /// Counts the reply as a frame of its tag, and logs what it held.
    fn log(
        &self,
        exchange: &Exchange,
        reply: TagReply,
        channels: &[SlotChannel],
        out: &mut Observations,
    ) {
        let TagReply { tag, time, reception, signature, together } = reply;
        let Some(reception) = reception else { return out.frame(tag, time, None) };
        let (model, beam) = (out.tags.model(Some(tag)), &exchange.beam);
        let estimator =
            trained_slot(tag, channels, &out.tags).map(|slot| &channels[slot].estimator);
        let rssi_w = power_w(signature) / signature.len() as f64;
        let harvest_w = match estimator {
            Some(estimator) => {
                model.harvest_w(estimator.channel(), estimator.channel().focus(beam))
            }
            // With no channel to say how well the beam was aimed, it is taken to be a random one.
            None => {
                let (forward_gain, _) = model.hop_gains(rssi_w / power_w(beam));
                model.harvester.harvest_w(forward_gain * power_w(beam))
            }
        };
        out.tags.entry_mut(tag).mean_gain = estimator.map_or(0.0, |known| known.mean_gain());
        let mut frame = Frame { payload: None, sinr: reception.sinr, rssi_w, harvest_w };
        let Ok(reply) = &reception.reply else { return out.frame(tag, time, Some(frame)) };

        let against_first = Complex::cis(-beam[0].arg());
        let mut read = Read {
            signature: signature.iter().map(|value| narrow(value * against_first)).collect(),
            sinr: reception.sinr,
            clock_error: reception.blf_hz / self.nominal_blf_hz - 1.0,
            together,
            rn16: None,
            memory: None,
        };
        frame.payload = Some(match (reply, &exchange.purpose) {
            (Reply::Epc { epc, .. }, _) => epc.words().flat_map(u16::to_be_bytes).collect(),
            (Reply::Data { data, .. }, Purpose::Read { bank, .. }) => {
                read.memory = Some((*bank, data.words().collect()));
                data.words().flat_map(u16::to_be_bytes).collect()
            }
            (&Reply::Rn16(rn16), _) => {
                read.rn16 = Some(rn16);
                rn16.to_be_bytes().into_iter().collect()
            }
            _ => return,
        });
        out.frame(tag, time, Some(frame));
        out.read(tag, time, read);
    }
}

/// The beam slot of a tag whose channel is known. A recording may name a row that does not exist.
fn trained_slot(tag: TagIndex, channels: &[SlotChannel], tags: &TagTable) -> Option<usize> {
    let slot = tags.entries().get(tag)?.slot?;
    channels[slot.index].is_trained(slot).then_some(slot.index)
}
