//! Attributes each decoded reply to its tag: updates the tag table, trains the tag's channel, and
//! makes the report for the transmitter.

use arrayvec::ArrayVec;
use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::gen2::{DecodeFailure, Reception, Reply};
use scatterbeam_dsp::{Complex, MAX_TAGS, narrow};
use scatterbeam_hal::Time;

use super::attribution::{has_other_handle, is_of_another_tag, is_wholly_unlike, remember};
use super::counting::count_answer;
use super::members::{Member, TagStream};
use super::pool::{ChannelPool, POOL_CHANNELS};
use super::power::measure;
use super::single_reply::{Detection, Signature};
use super::training::ChannelTrainer;
use crate::epc::EpcId;
use crate::link::fingerprint::Fingerprint;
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

#[derive(Clone)]
pub struct ReplyHandler {
    trainer: ChannelTrainer,
    pool: ChannelPool,
    nominal_blf_hz: f64,
    sample_rate_hz: f64,
    /// Whether nothing at all answered the first Query of the latest poll.
    was_poll_silent: bool,
    /// Whether a search has ever been answered, so that there may be tags outside the table.
    has_heard_unknown: bool,
}

/// What was measured of the answer to a command that was for one tag, or for any.
pub struct SingleReply<'a> {
    pub time: Time,
    pub heard: &'a Detection,
    /// On each receive antenna. It is empty unless the samples support it by themselves.
    pub signature: Beam,
    /// The signature with its error, however large that is, if there was a preamble.
    pub measured: Option<Signature<'a>>,
    pub constellation: Trace,
}

impl SingleReply<'_> {
    fn fingerprint(&self, exchange: &Exchange, reception: &Reception) -> Option<Fingerprint> {
        self.measured.as_ref().map(|measured| Fingerprint {
            time: self.time,
            beam: exchange.beam.clone(),
            signature: measured.values.clone(),
            error_w: measured.error.power_w(),
            blf_hz: reception.blf_hz,
        })
    }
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
        Self {
            trainer: ChannelTrainer::new(setup),
            pool: ChannelPool::new(),
            nominal_blf_hz,
            sample_rate_hz: setup.info.sample_rate_hz,
            was_poll_silent: false,
            has_heard_unknown: false,
        }
    }

    pub fn take(
        &mut self,
        exchange: &Exchange,
        single: SingleReply,
        channels: &mut [TrackedChannel],
        out: &mut Observations,
    ) -> Report {
        if let Purpose::Poll { probe: 0, .. } = exchange.purpose {
            self.was_poll_silent = matches!(single.heard, Detection::Silence);
        }
        self.has_heard_unknown |=
            exchange.purpose == Purpose::Ask && !matches!(single.heard, Detection::Silence);
        let spoiled = self.spoil_if_foreign(exchange, &single, channels, &out.tags);
        let single = SingleReply { heard: spoiled.as_ref().unwrap_or(single.heard), ..single };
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
            if let Some(reply) = single.fingerprint(exchange, reception) {
                remember(&mut channels[index], &reply);
            }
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

    /// Those of `rows` whose channels are known, with how their replies at `time` should look.
    pub fn members(
        &self,
        rows: &[u16],
        exchange: &Exchange,
        time: Time,
        channels: &[TrackedChannel],
        tags: &TagTable,
    ) -> ArrayVec<Member, MAX_TAGS> {
        let member = |&row: &u16| {
            let (index, owner) = self.pool.of_row(row)?;
            let channel = &channels[index];
            let is_known = channel.is_of(tags.entries()[owner.tag].visit);
            let last = channel.last_reply.as_ref().filter(|_| is_known)?;
            let mut predicted = last.signature.clone();
            channel.estimator.channel().signature(&exchange.beam, &mut predicted);
            let age_s = time.abs_diff(last.time) as f64 / self.sample_rate_hz;
            Some(Member { tag: owner.tag, expected: last.expect(age_s, &exchange.beam, predicted) })
        };
        rows.iter().filter_map(member).collect()
    }

    pub fn take_multi_reply(
        &mut self,
        exchange: &Exchange,
        time: Time,
        streams: &mut [TagStream],
        channels: &mut [TrackedChannel],
        out: &mut Observations,
    ) -> Report {
        let together = streams.len();
        for stream in streams.iter_mut() {
            let index = self.pool.of_tag(stream.tag, &out.tags);
            // A tag from outside the group may have answered in a silent member's place.
            if let Some((own, reply)) = index.zip(stream.fingerprint.as_ref())
                && is_of_another_tag(reply, own, channels, self.sample_rate_hz)
            {
                stream.disown();
            }
            let TagStream { tag, reception, fingerprint, constellation } = stream;
            if let Some((index, reply)) = index.zip(fingerprint.as_ref()) {
                remember(&mut channels[index], reply);
            }
            if let Some(owner) = index.and_then(|index| self.pool.owners[index].as_mut()) {
                owner.constellation.clone_from(constellation);
            }
            let (tag, reception) = (*tag, reception.as_ref());
            let signature = fingerprint.as_ref().map_or(&[][..], |reply| &reply.signature);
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
        Report::new(exchange.start, Answer::Separated { read })
    }

    pub fn constellations(&self, tags: &TagTable) -> ArrayVec<(TagIndex, Trace), MAX_TAGS> {
        let shown = |&tag: &TagIndex| {
            let owner = self.pool.owners[self.pool.of_tag(tag, tags)?].as_ref()?;
            Some((tag, owner.constellation.clone()))
        };
        tags.holders().iter().flatten().filter_map(shown).collect()
    }

    /// What was heard, as a bad frame, if it was a good one from another tag than the one asked.
    fn spoil_if_foreign(
        &self,
        exchange: &Exchange,
        single: &SingleReply,
        channels: &[TrackedChannel],
        tags: &TagTable,
    ) -> Option<Detection> {
        let Detection::Reply(reception, end) = single.heard else { return None };
        let reply = reception.reply.as_ref().ok()?;
        let has_company = tags.entries().len() > 1 || self.has_heard_unknown;
        let is_foreign = match &exchange.purpose {
            // A tag that was deaf or dark under the first beam has not heard its Select either.
            Purpose::Poll { tag: Some(_), .. } if self.was_poll_silent && has_company => true,
            Purpose::Poll { tag: Some(epc), .. } => {
                let own = self.pool.of_tag(tags.find(epc)?, tags)?;
                let reply = single.fingerprint(exchange, reception)?;
                if has_company {
                    is_of_another_tag(&reply, own, channels, self.sample_rate_hz)
                } else {
                    is_wholly_unlike(&reply, &channels[own], self.sample_rate_hz)
                }
            }
            _ => has_other_handle(exchange, reply),
        };
        let reply = Err(DecodeFailure::Unclear);
        is_foreign.then_some(Detection::Reply(Reception { reply, ..*reception }, *end))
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
        let (rssi_w, harvest_w) = if reception.reply.is_ok() && !signature.is_empty() {
            measure(tag, signature, &exchange.beam, channels, &mut out.tags)
        } else {
            (f64::NAN, f64::NAN)
        };
        let mut frame = Frame { payload: None, sinr: reception.sinr, rssi_w, harvest_w };
        let Ok(reply) = &reception.reply else { return out.frame(tag, time, Some(frame)) };

        let against_first = Complex::cis(-exchange.beam[0].arg());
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
