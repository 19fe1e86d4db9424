//! Attributes each decoded reply to its tag: updates the tag table, trains the tag's channel, and
//! makes the report for the transmitter.

use arrayvec::ArrayVec;
use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::gen2::{Reception, Reply};
use scatterbeam_dsp::{Complex, MAX_TAGS, narrow};
use scatterbeam_hal::Time;

use super::counting::count_answer;
use super::multi_reply::{Member, TagStream};
use super::pool::{ChannelPool, POOL_CHANNELS};
use super::single_reply::{Detection, Signature};
use super::training::ChannelTrainer;
use crate::epc::EpcId;
use crate::link::frequency_state::TrackedChannel;
use crate::link::gen2::Beam;
use crate::link::gen2::report::{Answer, Report};
use crate::messages::scope::Trace;
use crate::messages::{Exchange, Purpose, Read};
use crate::observations::Observations;
use crate::params::Setup;
use crate::tags::{Frame, TagIndex, TagTable};

/// The unknown tag is in no table. It has the channel after the pool's, and a visit of its own.
const UNKNOWN_VISIT: u64 = u64::MAX;
/// The replies averaged into the path loss of a tag that has no channel. Few are enough, since the
/// mean is biased anyway: a tag replies only under the beams that power it.
const UNSERVED_MEMORY: f64 = 4.0;

pub struct ReplyHandler {
    trainer: ChannelTrainer,
    pool: ChannelPool,
    nominal_blf_hz: f64,
}

/// What was measured of the answer to a command that was for one tag, or for any.
pub struct SingleReply<'a> {
    pub time: Time,
    pub heard: &'a Detection,
    /// On each receive antenna. It is empty unless the samples support it by themselves.
    pub signature: Beam,
    /// The noise in each entry of the signature.
    pub noise_w: f64,
    /// The signature with its error, however large that is, if there was a preamble.
    pub measured: Option<Signature<'a>>,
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
        Self { trainer: ChannelTrainer::new(setup), pool: ChannelPool::new(), nominal_blf_hz }
    }

    pub fn take(
        &mut self,
        exchange: &Exchange,
        single: SingleReply,
        channels: &mut [TrackedChannel],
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
            (Some(_), _) if reply.is_some() => out.heard(tag, time),
            // A tag that has lost power stays silent through the later probes, which says no more.
            (None, Purpose::Poll { probe: 0, .. }) => out.missed(tag, time),
            _ => {}
        }
        report.trained = self.probe(exchange, &single, Some(tag), channels, &out.tags);
        if let Some(reception) = reception.filter(|_| reply.is_some())
            && let Some(index) = self.pool.of_tag(tag, &out.tags)
            && let Some(owner) = &mut self.pool.owners[index]
        {
            owner.blf_hz = reception.blf_hz;
            owner.constellation = single.constellation;
        }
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
        channels: &'a [TrackedChannel],
        tags: &TagTable,
    ) -> ArrayVec<Member<'a>, MAX_TAGS> {
        let member = |&row: &u16| {
            let (index, owner) = self.pool.of_row(row)?;
            let is_known = channels[index].is_of(tags.entries()[owner.tag].visit);
            let channel = channels[index].estimator.channel();
            is_known.then_some(Member { tag: owner.tag, channel, blf_hz: owner.blf_hz })
        };
        rows.iter().filter_map(member).collect()
    }

    pub fn take_multi_reply(
        &mut self,
        exchange: &Exchange,
        time: Time,
        streams: &[TagStream],
        channels: &[TrackedChannel],
        out: &mut Observations,
    ) -> Report {
        for TagStream { tag, reception, signature, constellation } in streams {
            let index = self.pool.of_tag(*tag, &out.tags);
            if let Some(owner) = index.and_then(|index| self.pool.owners[index].as_mut()) {
                owner.constellation.clone_from(constellation);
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
        let shown = |&tag: &TagIndex| {
            let owner = self.pool.owners[self.pool.of_tag(tag, tags)?].as_ref()?;
            Some((tag, owner.constellation.clone()))
        };
        tags.holders().iter().flatten().filter_map(shown).collect()
    }

    /// If `exchange` is one of a group of M probes, of `tag` or else of the unknown one, trains on it. Returns
    /// the SNR if it was the last of a group that gave a channel.
    fn probe(
        &mut self,
        exchange: &Exchange,
        single: &SingleReply,
        tag: Option<TagIndex>,
        channels: &mut [TrackedChannel],
        tags: &TagTable,
    ) -> Option<f64> {
        let Purpose::Poll { probe, probes, row, .. } = exchange.purpose else { return None };
        if probes < exchange.beam.len() {
            return None;
        }
        let (index, visit) = match tag {
            Some(tag) => {
                if probe == 0 {
                    self.pool.begin_group(tag, row.unwrap_or(tag as u16), tags, channels);
                }
                (self.pool.of_tag(tag, tags)?, tags.entries()[tag].visit)
            }
            None => (POOL_CHANNELS, UNKNOWN_VISIT),
        };
        let is_good =
            matches!(single.heard, Detection::Reply(reception, _) if reception.reply.is_ok());
        self.trainer.probe(
            visit,
            probe,
            &exchange.beam,
            single.measured.as_ref().filter(|_| is_good),
        );
        if probe + 1 < probes {
            return None;
        }
        let (channel, model) = (&mut channels[index], tags.model(tag));
        let beam_w = power_w(&exchange.beam);
        self.trainer.train(channel, &model, exchange.estimator, beam_w)
    }

    /// Counts the reply as a frame of its tag, and logs what it held.
    fn log(
        &self,
        exchange: &Exchange,
        reply: TagReply,
        channels: &[TrackedChannel],
        out: &mut Observations,
    ) {
        let TagReply { tag, time, reception, signature, together } = reply;
        let Some(reception) = reception else { return out.frame(tag, time, None) };
        let (model, beam) = (out.tags.model(Some(tag)), &exchange.beam);
        let entry = out.tags.entry_mut(tag);
        let tracked = channels.iter().find(|channel| channel.is_of(entry.visit));
        let estimator = tracked.filter(|_| entry.slot.is_some()).map(|channel| &channel.estimator);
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
        if let Some(estimator) = estimator {
            entry.mean_gain = estimator.mean_gain();
        } else if reception.reply.is_ok() {
            let memory = if entry.mean_gain > 0.0 { UNSERVED_MEMORY } else { 1.0 };
            entry.mean_gain += (rssi_w / power_w(beam) - entry.mean_gain) / memory;
        }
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
