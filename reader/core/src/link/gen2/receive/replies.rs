//! Draws the conclusions from each reply: whose it was, what to count, and what to tell whom.

use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::front_end::FrontEnd;
use scatterbeam_dsp::gen2::{Reception, Reply, Spoiled};
use scatterbeam_dsp::{Complex, narrow};
use scatterbeam_hal::Time;

use super::front_end::ReplyStage;
use super::multi_reply::TagStream;
use super::single_reply::{Detection, ReplyDecoder};
use super::tracks::Tracks;
use crate::epc::EpcId;
use crate::link::gen2::report::{Answer, Report};
use crate::messages::{Exchange, Gen2Counters, Outcome, Purpose, Read, Reading, Telemetry, scope};

pub struct ReplyHandler {
    pub tracks: Tracks,
    pub counters: Gen2Counters,
    blf_hz: f64,
}

/// What one tag did in one exchange.
struct Turn<'a> {
    exchange: &'a Exchange,
    time: Time,
    place: usize,
    /// `None` if it was silent.
    reception: Option<&'a Reception>,
    signature: &'a [Complex],
    together: usize,
}

impl ReplyHandler {
    pub fn new(tracks: Tracks, blf_hz: f64) -> Self {
        Self { tracks, counters: Gen2Counters::default(), blf_hz }
    }

    pub fn count_command(&mut self, purpose: &Purpose, late: bool) {
        let counters = &mut self.counters;
        counters.selects +=
            u64::from(matches!(purpose, Purpose::DeselectAll | Purpose::Choose | Purpose::Refine));
        counters.queries += u64::from(purpose.is_query());
        counters.acks += u64::from(*purpose == Purpose::Ack);
        counters.late_acks += u64::from(*purpose == Purpose::Ack && late);
    }

    /// Takes what was `heard` at `time`. `noise_w` is that of each entry of its signature.
    pub fn take(
        &mut self,
        exchange: &Exchange,
        time: Time,
        heard: &Detection,
        (decoder, stage, front_end, noise_w): (&mut ReplyDecoder, &ReplyStage, &FrontEnd, f64),
        emit: &mut dyn FnMut(Telemetry),
    ) -> Report {
        let reception =
            if let Detection::Reply(reception, _) = heard { Some(reception) } else { None };
        let mut report = Report::new(exchange.start, self.count_answer(&exchange.purpose, heard));
        let reply = reception.and_then(|reception| reception.reply.as_ref().ok());
        let id = match (&exchange.purpose, reply) {
            (Purpose::Poll { tag, .. }, _) => tag.clone(),
            (Purpose::Read { tag, .. }, Some(Reply::Data { .. })) => Some(tag.clone()),
            (_, Some(Reply::Epc { epc, .. })) if !epc.is_empty() => Some(EpcId::of(epc)),
            _ => return report,
        };
        let place = id.as_ref().and_then(|id| {
            self.tracks.place(id).or_else(|| {
                let place = reply.and_then(|_| self.tracks.add(id))?;
                emit(Telemetry::Found { place, id: id.clone() });
                Some(place)
            })
        });
        let signature = decoder.signature(stage);
        let mut is_first_poll = false;
        if let Purpose::Poll { probe, probes, .. } = exchange.purpose
            && place.is_some() == id.is_some()
        {
            let mut whitened = signature.clone();
            front_end.whitener().apply_to_vector(&mut whitened);
            self.tracks.probe(place, probe, &exchange.beam, reply.map(|_| &whitened));
            if probe + 1 == probes {
                report.trained =
                    self.tracks.train(exchange.estimator, power_w(&exchange.beam), noise_w);
            }
            is_first_poll = probe == 0;
        }
        let Some(place) = place else { return report };
        match reception {
            Some(reception) if reply.is_some() => {
                self.tracks.heard(place, reception.blf_hz);
                self.tracks
                    .set_constellation(place, || scope::trace(decoder.receiver().constellation()));
            }
            // A tag that has lost power stays silent through the later probes, which says no more.
            None if is_first_poll => self.tracks.missed(place),
            _ => {}
        }
        self.tell(
            Turn { exchange, time, place, reception, signature: &signature, together: 1 },
            emit,
        );
        Report { tag: id.map(|id| (place, id)), ..report }
    }

    pub fn take_multi_reply(
        &mut self,
        exchange: &Exchange,
        time: Time,
        streams: &[TagStream],
        emit: &mut dyn FnMut(Telemetry),
    ) -> Report {
        let (mut heard, mut read) = (0, 0);
        for TagStream { place, reception, signature, constellation } in streams {
            heard += u64::from(reception.is_some());
            read += u64::from(reception.as_ref().is_some_and(|reception| reception.reply.is_ok()));
            self.tracks.set_constellation(*place, || constellation.clone());
            let (place, reception, together) = (*place, reception.as_ref(), streams.len());
            self.tell(Turn { exchange, time, place, reception, signature, together }, emit);
        }
        self.counters.replies += u64::from(heard > 0);
        self.counters.together_asked += streams.len() as u64;
        self.counters.together_read += read;
        let is_whole = read > 0 && read == streams.len() as u64;
        Report::new(exchange.start, if is_whole { Answer::Separated } else { Answer::Garbled })
    }

    fn count_answer(&mut self, purpose: &Purpose, heard: &Detection) -> Answer {
        let counters = &mut self.counters;
        let answer = match heard {
            Detection::Silence => Answer::Silent,
            Detection::Collision => Answer::Garbled,
            Detection::Reply(reception, _) => match &reception.reply {
                &Ok(Reply::Rn16(rn16)) => Answer::Rn16(rn16),
                &Ok(Reply::Epc { pc, .. }) => Answer::Epc { pc },
                &Ok(Reply::Handle(handle)) => Answer::Handle(handle),
                Ok(Reply::Data { .. }) => Answer::Data,
                Ok(_) => Answer::Refused,
                Err(why) => {
                    counters.crc_failures += u64::from(*why == Spoiled::Crc);
                    Answer::Garbled
                }
            },
        };
        counters.replies += u64::from(purpose.is_query() && answer.has_reply());
        counters.collisions += u64::from(purpose.is_query() && answer == Answer::Garbled);
        counters.epcs += u64::from(matches!(answer, Answer::Epc { .. }));
        counters.memory_reads += u64::from(answer == Answer::Data);
        counters.memory_errors += u64::from(answer == Answer::Refused);
        answer
    }

    fn tell(&self, turn: Turn, emit: &mut dyn FnMut(Telemetry)) {
        let Turn { exchange, time, place, reception, signature, together } = turn;
        let mut reading = Reading {
            tag: place,
            time,
            outcome: Outcome::Silent,
            presence: self.tracks.presence(place),
            sinr: 0.0,
            rssi_w: 0.0,
            harvest_w: 0.0,
            mean_gain: self.tracks.mean_gain(place),
        };
        let Some(reception) = reception else { return emit(Telemetry::Reading(reading)) };
        (reading.outcome, reading.sinr) = (Outcome::Bad, reception.sinr);
        reading.rssi_w = power_w(signature) / signature.len() as f64;
        reading.harvest_w = self.tracks.harvest_w(place, &exchange.beam, signature);
        let Ok(reply) = &reception.reply else { return emit(Telemetry::Reading(reading)) };

        let against_first = Complex::cis(-exchange.beam[0].arg());
        let mut read = Read {
            tag: place,
            time,
            signature: signature.iter().map(|value| narrow(value * against_first)).collect(),
            sinr: reception.sinr,
            clock_error: reception.blf_hz / self.blf_hz - 1.0,
            together,
            rn16: None,
            memory: None,
        };
        reading.outcome = Outcome::Good(match (reply, &exchange.purpose) {
            (Reply::Epc { epc, .. }, _) => epc.words().flat_map(u16::to_be_bytes).collect(),
            (Reply::Data { data, .. }, Purpose::Read { bank, .. }) => {
                read.memory = Some((*bank, data.words().collect()));
                data.words().flat_map(u16::to_be_bytes).collect()
            }
            (&Reply::Rn16(rn16), _) => read.rn16.insert(rn16).to_be_bytes().into_iter().collect(),
            _ => return,
        });
        emit(Telemetry::Reading(reading));
        emit(Telemetry::Read(read));
    }
}
