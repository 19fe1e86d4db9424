//! Takes each exchange through the receiver's stages.
//!
//! The [`command_tracker`] finds the command in the leakage, and [`front_end`] cancels the carrier
//! in the reply window that follows. [`single_reply`] or [`multi_reply`] decodes that, and
//! [`replies`] attributes the result to its tag.

mod attribution;
mod command_tracker;
mod counting;
mod front_end;
mod learned;
mod members;
mod multi_reply;
mod passes;
mod pool;
mod power;
mod replies;
mod separator;
mod single_reply;
mod steadiness;
mod training;

use rtrb::Producer;
use scatterbeam_dsp::SamplesView;
use scatterbeam_dsp::gen2::Format;
use scatterbeam_hal::Time;

use self::command_tracker::{CommandTracker, HeardCommand, PIECE};
use self::counting::count_command;
use self::front_end::ReplyStage;
use self::learned::Learned;
use self::multi_reply::MultiReplyDecoder;
use self::passes::PassTracker;
use self::pool::POOL_CHANNELS;
use self::replies::SingleReply;
use self::single_reply::{Detection, ReplyDecoder, ReplyWindow, Signature};
use super::report::{Answer, Report};
use super::{LinkTiming, UNKNOWN_SLOT};
use crate::channel_state::ChannelState;
use crate::link;
use crate::link::frequency_state::FrequencyState;
use crate::messages::{Exchange, ModeChoice, Purpose, Scope, Telemetry, TxRecord, scope};
use crate::observations::Observations;
use crate::params::{Gen2Params, Setup};
use crate::tags::TagTable;

/// How often the levels of leakage, noise and residue are reported.
const HEALTH_PERIOD_S: f64 = 0.01;
/// The delay is reported anew when it is this many samples from what was last reported. That is
/// over the half that rounding explains, so a delay between two samples does not toggle.
const DELAY_HYSTERESIS: f64 = 0.8;

pub struct Gen2Receiver {
    timing: LinkTiming,
    tx_antennas: usize,
    window: ReplyWindow,
    command_tracker: CommandTracker,
    learned: Learned,
    stage: ReplyStage,
    decoder: ReplyDecoder,
    multi_decoder: MultiReplyDecoder,
    passes: PassTracker,
    /// The exchange whose reply is coming in, and whether its command was late.
    open: Option<(Exchange, bool)>,
    /// Whether every Select that now matters went out whole.
    selects_were_whole: bool,
    /// The decimated sample at which the latest reply ended.
    reply_end: f64,
    choice: Option<ModeChoice>,
    delay_samples: i64,
    /// When each kind of report was last made.
    health_time: Time,
    scope_time: Time,
    reports: Producer<Report>,
    csi: triple_buffer::Input<ChannelState>,
    scope: triple_buffer::Input<Scope>,
}

impl Gen2Receiver {
    pub fn new(
        setup: &Setup,
        timing: LinkTiming,
        csi: triple_buffer::Input<ChannelState>,
        scope: triple_buffer::Input<Scope>,
        reports: Producer<Report>,
    ) -> Self {
        let antennas = setup.info.rx_antennas;
        let command_tracker = CommandTracker::new(timing, antennas);
        let window = ReplyWindow::new(timing, command_tracker.decimation());
        let longest = window.until(window.max_chips());
        let stage = ReplyStage::new(setup, &command_tracker, window.quiet(), longest);
        Self {
            timing,
            tx_antennas: setup.info.tx_antennas,
            window,
            learned: Learned::new(setup, timing.uplink.blf_hz, &stage, &command_tracker),
            stage,
            command_tracker,
            decoder: ReplyDecoder::new(window, antennas),
            multi_decoder: MultiReplyDecoder::new(window, timing, antennas),
            passes: PassTracker::default(),
            open: None,
            selects_were_whole: false,
            reply_end: 0.0,
            choice: None,
            delay_samples: 0,
            health_time: 0,
            scope_time: 0,
            reports,
            csi,
            scope,
        }
    }

    fn begin(&mut self, command: HeardCommand, out: &mut Observations) {
        let HeardCommand { exchange, start, edge } = command;
        if (self.command_tracker.delay() - self.delay_samples as f64).abs() > DELAY_HYSTERESIS {
            self.delay_samples = self.command_tracker.delay().round() as i64;
            out.report(exchange.start, Telemetry::Aligned { delay_samples: self.delay_samples });
        }
        let first =
            ((edge + self.window.settling).round() as u64).min(self.command_tracker.position() - 1);
        let steady = first..self.command_tracker.position().min(first + self.window.quiet() as u64);
        self.learned.state.front_end.track_carrier(
            first,
            self.command_tracker.window(steady),
            &exchange.beam,
        );
        let t2_limit = self.window.samples(*self.timing.t2_s().end()) as f64;
        let late = exchange.purpose.is_urgent() && start - self.reply_end > t2_limit;
        count_command(&mut out.counts.gen2, &exchange.purpose, late);
        out.observe(exchange.start);
        self.passes.follow(&exchange, out);
        self.selects_were_whole |=
            matches!(exchange.purpose, Purpose::DeselectAll | Purpose::Choose);
        let format = match exchange.purpose {
            Purpose::DeselectAll | Purpose::Choose | Purpose::Refine | Purpose::Nak => return,
            _ if exchange.purpose.follows_select() && !self.selects_were_whole => {
                return self.discard(&exchange, out);
            }
            Purpose::Ack => Format::Epc,
            Purpose::Handle => Format::Handle,
            Purpose::Read { words, .. } => Format::Read { words },
            _ => Format::Rn16,
        };
        self.decoder.begin(format, matches!(exchange.purpose, Purpose::Poll { .. }));
        let has_spare_antenna = match &exchange.purpose {
            Purpose::MultiReply { tags } => tags.len() < self.stage.plain.row_count(),
            _ => false,
        };
        self.stage.begin(first, &exchange.beam, has_spare_antenna);
        self.open = Some((exchange, late));
    }

    /// Gives the open exchange the samples that have been scanned, and concludes it if they suffice.
    fn feed_decoder(&mut self, out: &mut Observations) {
        while let Some((exchange, _)) = &self.open {
            let is_multi_reply = matches!(exchange.purpose, Purpose::MultiReply { .. });
            let due = if is_multi_reply { self.multi_decoder.due() } else { self.decoder.due() };
            let (next, lacking) = (self.stage.next(), (due - self.stage.plain.len()) as u64);
            let end = self.command_tracker.position().min(next + lacking);
            let is_usable = self.stage.extend(
                &mut self.learned.state.front_end,
                &mut self.learned.spurs,
                self.command_tracker.window(next..end),
            );
            if !is_usable {
                return self.abandon(out);
            }
            if self.stage.plain.len() < due {
                return;
            }
            let heard = if is_multi_reply {
                Some(Detection::Collision)
            } else {
                self.decoder.step(&self.stage, &mut self.learned.quiet_w)
            };
            let Some(heard) = heard else { continue };
            let Some((exchange, late)) = self.open.take() else { return };
            self.conclude(&exchange, late, &heard, out);
        }
    }

    fn conclude(
        &mut self,
        exchange: &Exchange,
        late: bool,
        heard: &Detection,
        out: &mut Observations,
    ) {
        let Self { window, learned, stage, decoder, .. } = self;
        let Learned { state: FrequencyState { front_end, channels }, replies, .. } = learned;
        let first = (stage.next() - stage.plain.len() as u64) as f64;
        let reply_start = self.command_tracker.time_of(first + window.quiet() as f64);
        self.reply_end = first
            + match heard {
                Detection::Silence => 0.0,
                Detection::Reply(reception, end) if reception.reply.is_ok() => *end,
                _ => stage.plain.len().max(self.multi_decoder.due()) as f64,
            };
        let mut report = if let Purpose::MultiReply { tags } = &exchange.purpose {
            let members = replies.members(tags, exchange, reply_start, channels, &out.tags);
            self.multi_decoder.separate(exchange, reply_start, &members, stage, front_end);
            replies.take_multi_reply(
                exchange,
                reply_start,
                &mut self.multi_decoder.streams,
                channels,
                out,
            )
        } else {
            let start_time =
                |start_s| self.command_tracker.time_of(first + window.samples(start_s) as f64);
            let time = if let Detection::Reply(reception, _) = heard {
                start_time(reception.start_s)
            } else {
                reply_start
            };
            // An ACK waits on the RN16 of an inventory slot, of which nothing more is needed.
            let is_measured =
                !matches!(exchange.purpose, Purpose::Slot | Purpose::Ask | Purpose::Handle);
            let measured = decoder.signature().filter(|_| is_measured);
            let signature =
                measured.as_ref().and_then(Signature::supported).cloned().unwrap_or_default();
            let is_shown = is_measured && matches!(heard, Detection::Reply(..));
            let symbols = is_shown.then(|| decoder.receiver().constellation());
            let constellation = scope::trace(symbols.into_iter().flatten());
            let single = SingleReply { time, heard, signature, measured, constellation };
            replies.take(exchange, single, channels, out)
        };
        report.end = self.command_tracker.time_of(self.reply_end);
        report.late = late;

        let is_due =
            |last: Time, period_s| exchange.start.abs_diff(last) >= self.timing.samples(period_s);
        let (health_is_due, scope_is_due) =
            (is_due(self.health_time, HEALTH_PERIOD_S), is_due(self.scope_time, scope::PERIOD_S));
        // A report that a channel is ready must not overtake that channel.
        if exchange.purpose.follows_select() {
            self.publish_csi(&out.tags);
        }
        let has_reply = report.answer.has_reply();
        self.send(report, out);

        if health_is_due {
            self.health_time = exchange.start;
            out.health(
                self.stage.health(&self.learned.state.front_end, self.window.samples_per_bit()),
            );
            self.publish_csi(&out.tags);
        }
        if scope_is_due
            && (has_reply
                || exchange.start.abs_diff(self.scope_time)
                    >= self.timing.samples(2.0 * scope::PERIOD_S))
        {
            self.publish_scope(exchange, &out.tags);
        }
    }

    fn abandon(&mut self, out: &mut Observations) {
        if let Some((exchange, _)) = self.open.take() {
            self.discard(&exchange, out);
        }
    }

    fn discard(&mut self, exchange: &Exchange, out: &mut Observations) {
        self.send(Report::new(exchange.start, Answer::Lost), out);
        out.report(exchange.start, Telemetry::Discarded);
    }

    /// The transmitter gives up on a report that does not come, and asks again.
    fn send(&mut self, report: Report, out: &mut Observations) {
        let is_lost = self.reports.push(report).is_err();
        out.counts.lost_reports += u64::from(is_lost);
    }

    fn publish_csi(&mut self, tags: &TagTable) {
        let csi = self.csi.input_buffer_mut();
        self.learned.state.describe(tags, self.window.samples_per_bit(), csi);
        csi.slots[UNKNOWN_SLOT]
            .channel
            .clone_from(&self.learned.state.channels[POOL_CHANNELS].confirmed);
        self.csi.publish();
    }

    fn publish_scope(&mut self, exchange: &Exchange, tags: &TagTable) {
        self.scope_time = exchange.start;
        let (scope, quiet) = (self.scope.input_buffer_mut(), self.window.quiet());
        scope.time = exchange.start;
        scope.rate_hz = self.command_tracker.decimated_rate_hz();
        let leaked = self.stage.leaked(0);
        scope.before =
            scope::trace(self.stage.plain.row(0)[quiet..].iter().map(|sample| sample + leaked));
        scope.after = scope::trace(self.stage.clean.row(0)[quiet..].iter().copied());
        scope.constellations = self.learned.replies.constellations(tags);
        scope.beam.clone_from(&exchange.beam);
        self.scope.publish();
    }
}

impl link::Receiver for Gen2Receiver {
    fn describe_channels(&self, tags: &TagTable, csi: &mut ChannelState) {
        self.learned.state.describe(tags, self.window.samples_per_bit(), csi);
    }

    fn expect(&mut self, record: &TxRecord) {
        match record {
            // A recording's exchanges are input like any other, and may not fit its config.
            TxRecord::Gen2(Exchange { purpose: Purpose::Read { words, .. }, .. })
                if !(1..=Gen2Params::MAX_WORDS).contains(words) => {}
            TxRecord::Gen2(Exchange { purpose: Purpose::Poll { probe, probes, .. }, .. })
                if probe >= probes || *probes > self.tx_antennas => {}
            TxRecord::Gen2(exchange) if exchange.beam.len() == self.tx_antennas => {
                self.command_tracker.expect(exchange)
            }
            TxRecord::Gen2Mode(choice) => self.choice = Some(*choice),
            _ => {}
        }
    }

    fn process(&mut self, time: Time, samples: SamplesView, out: &mut Observations) {
        if let Some(choice) = self.choice.take() {
            out.report(choice.time, Telemetry::Mode(choice));
        }
        for from in (0..samples.len()).step_by(PIECE) {
            let piece = samples.window(from..samples.len().min(from + PIECE));
            let is_contiguous = self.command_tracker.load(time + from as Time, piece);
            if !is_contiguous {
                self.abandon(out);
                self.learned.forget_phases();
            }
            loop {
                let command = self.command_tracker.scan();
                self.feed_decoder(out);
                if command.is_some() {
                    self.abandon(out);
                }
                while let Some(missed) = self.command_tracker.missed() {
                    self.selects_were_whole = false;
                    self.discard(&missed, out);
                }
                let Some(command) = command else { break };
                self.begin(command, out);
            }
        }
    }
}
