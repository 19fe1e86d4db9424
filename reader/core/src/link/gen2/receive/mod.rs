//! Takes each exchange through the receiver's stages.
//!
//! The [`command_tracker`] hears the command, [`front_end`] prepares what follows it, [`single_reply`] or [`multi_reply`]
//! decodes that, and the [`replies`] draws the conclusions.

mod command_tracker;
mod front_end;
mod multi_reply;
mod replies;
mod single_reply;
mod spurs;
mod tracks;

use crossbeam_channel::Sender;
use scatterbeam_dsp::Window;
use scatterbeam_dsp::front_end::FrontEnd;
use scatterbeam_dsp::gen2::Format;
use scatterbeam_hal::Time;

pub(super) use self::tracks::GONE_AFTER_MISSES;

use self::command_tracker::{CommandTracker, HeardCommand, PIECE};
use self::front_end::ReplyStage;
use self::multi_reply::MultiReplyDecoder;
use self::replies::ReplyHandler;
use self::single_reply::{Detection, ReplyDecoder, ReplyWindow};
use self::tracks::Tracks;
use super::LinkTiming;
use super::report::{Answer, Report};
use crate::channel_state::ChannelState;
use crate::link::{self};
use crate::messages::{Exchange, ModeChoice, Purpose, Scope, Telemetry, TxRecord, scope};
use crate::params::{Gen2Params, Setup};

const HEALTH_PERIOD_S: f64 = 0.01;
/// The delay is reported anew when it is this many samples from what was last reported.
const DELAY_STEP: f64 = 0.8;

pub struct Gen2Receiver {
    timing: LinkTiming,
    tx_antennas: usize,
    window: ReplyWindow,
    command_tracker: CommandTracker,
    front_end: FrontEnd,
    stage: ReplyStage,
    decoder: ReplyDecoder,
    multi_decoder: MultiReplyDecoder,
    replies: ReplyHandler,
    /// The exchange whose reply is coming in, and whether its command was late.
    open: Option<(Exchange, bool)>,
    /// Whether every Select that now matters went out whole.
    selection_is_sound: bool,
    /// The cell at which the latest reply ended.
    reply_end: f64,
    choice: Option<ModeChoice>,
    delay_samples: i64,
    /// When each kind of report was last made.
    health_time: Time,
    scope_time: Time,
    reports: Sender<Report>,
    csi: triple_buffer::Input<ChannelState>,
    scope: triple_buffer::Input<Scope>,
}

impl Gen2Receiver {
    pub fn new(
        setup: &Setup,
        timing: LinkTiming,
        empty_csi: ChannelState,
        csi: triple_buffer::Input<ChannelState>,
        scope: triple_buffer::Input<Scope>,
        reports: Sender<Report>,
    ) -> Self {
        let antennas = setup.info.rx_antennas;
        let command_tracker = CommandTracker::new(timing, antennas);
        let window = ReplyWindow::new(timing, command_tracker.decimated_rate_hz());
        let longest = window.until(window.most_chips());
        let stage = ReplyStage::new(setup, &command_tracker, window.quiet(), longest);
        Self {
            timing,
            tx_antennas: setup.info.tx_antennas,
            window,
            front_end: stage.new_front_end(),
            stage,
            command_tracker,
            decoder: ReplyDecoder::new(window, antennas),
            multi_decoder: MultiReplyDecoder::new(window, antennas, timing.uplink.reply_chips(16)),
            replies: ReplyHandler::new(Tracks::new(setup, &empty_csi), timing.uplink.blf_hz),
            open: None,
            selection_is_sound: false,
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

    fn begin(&mut self, seen: HeardCommand, emit: &mut dyn FnMut(Telemetry)) {
        let HeardCommand { exchange, start, edge } = seen;
        if (self.command_tracker.delay() - self.delay_samples as f64).abs() > DELAY_STEP {
            self.delay_samples = self.command_tracker.delay().round() as i64;
            emit(Telemetry::Aligned { time: exchange.start, delay_samples: self.delay_samples });
        }
        let first =
            ((edge + self.window.settling).round() as u64).min(self.command_tracker.position() - 1);
        let steady = first..self.command_tracker.position().min(first + self.window.quiet() as u64);
        self.front_end.track_carrier(first, self.command_tracker.window(steady), &exchange.beam);
        let t2_limit = self.window.samples(*self.timing.t2_s().end()) as f64;
        let late = exchange.purpose.is_urgent() && start - self.reply_end > t2_limit;
        self.replies.count_command(&exchange.purpose, late);
        self.selection_is_sound |=
            matches!(exchange.purpose, Purpose::DeselectAll | Purpose::Choose);
        let format = match exchange.purpose {
            Purpose::DeselectAll | Purpose::Choose | Purpose::Refine | Purpose::Nak => return,
            _ if exchange.purpose.follows_select() && !self.selection_is_sound => {
                return self.discard(&exchange, emit);
            }
            Purpose::Ack => Format::Epc,
            Purpose::Handle => Format::Handle,
            Purpose::Read { words, .. } => Format::Read { words },
            _ => Format::Rn16,
        };
        self.decoder.begin(format);
        let has_spare_antenna = matches!(&exchange.purpose, Purpose::MultiReply { places } if places.len() < self.stage.plain.row_count());
        self.stage.begin(first, &exchange.beam, has_spare_antenna);
        self.open = Some((exchange, late));
    }

    /// Gives the open exchange the cells that have been scanned, and concludes it if they suffice.
    fn listen(&mut self, emit: &mut dyn FnMut(Telemetry)) {
        while let Some((exchange, _)) = &self.open {
            let is_multi_reply = matches!(exchange.purpose, Purpose::MultiReply { .. });
            let due = if is_multi_reply { self.multi_decoder.due() } else { self.decoder.due() };
            let (next, lacking) = (self.stage.next(), (due - self.stage.plain.len()) as u64);
            if !self.stage.extend(
                &mut self.front_end,
                self.command_tracker
                    .window(next..self.command_tracker.position().min(next + lacking)),
            ) {
                return self.abandon(emit);
            }
            if self.stage.plain.len() < due {
                return;
            }
            let heard = if is_multi_reply {
                Some(Detection::Collision)
            } else {
                self.decoder.step(&self.stage)
            };
            if let Some(heard) = heard
                && let Some((exchange, late)) = self.open.take()
            {
                self.conclude(&exchange, late, &heard, emit);
            }
        }
    }

    fn conclude(
        &mut self,
        exchange: &Exchange,
        late: bool,
        heard: &Detection,
        emit: &mut dyn FnMut(Telemetry),
    ) {
        let Self { window, front_end, stage, decoder, replies, .. } = self;
        let first = (stage.next() - stage.plain.len() as u64) as f64;
        let reply_start = self.command_tracker.time_of(first + window.quiet() as f64);
        self.reply_end = first
            + match heard {
                Detection::Silence => 0.0,
                Detection::Reply(reception, end) if reception.reply.is_ok() => *end,
                _ => stage.plain.len().max(self.multi_decoder.due()) as f64,
            };
        let mut report = if let Purpose::MultiReply { places } = &exchange.purpose {
            self.multi_decoder.separate(exchange, places, &replies.tracks, stage, front_end);
            replies.take_multi_reply(exchange, reply_start, &self.multi_decoder.streams, emit)
        } else {
            let start_time =
                |start_s| self.command_tracker.time_of(first + window.samples(start_s) as f64);
            let time = if let Detection::Reply(reception, _) = heard {
                start_time(reception.start_s)
            } else {
                reply_start
            };
            let noise_w = stage.plain_noise_w(front_end) / window.preamble_samples();
            replies.take(exchange, time, heard, (decoder, stage, front_end, noise_w), emit)
        };
        (report.end, report.late) = (self.command_tracker.time_of(self.reply_end), late);

        // A report that a channel is ready must not overtake that channel.
        let is_due =
            |last: Time, period_s| exchange.start.abs_diff(last) >= self.timing.samples(period_s);
        let (health_is_due, scope_is_due) =
            (is_due(self.health_time, HEALTH_PERIOD_S), is_due(self.scope_time, scope::PERIOD_S));
        if exchange.purpose.follows_select() {
            self.publish_csi();
        }
        let has_reply = report.answer.has_reply();
        let _ = self.reports.try_send(report);

        emit(Telemetry::Gen2Counters(self.replies.counters));
        if health_is_due {
            self.health_time = exchange.start;
            emit(Telemetry::Health(
                self.stage.health(&self.front_end, self.window.samples_per_bit()),
            ));
            self.publish_csi();
        }
        if scope_is_due
            && (has_reply
                || exchange.start.abs_diff(self.scope_time)
                    >= self.timing.samples(2.0 * scope::PERIOD_S))
        {
            self.publish_scope(exchange);
        }
    }

    fn abandon(&mut self, emit: &mut dyn FnMut(Telemetry)) {
        if let Some((exchange, _)) = self.open.take() {
            self.discard(&exchange, emit);
        }
    }

    fn discard(&mut self, exchange: &Exchange, emit: &mut dyn FnMut(Telemetry)) {
        let _ = self.reports.try_send(Report::new(exchange.start, Answer::Lost));
        emit(Telemetry::Discarded { time: exchange.start });
    }

    fn publish_csi(&mut self) {
        let csi = self.csi.input_buffer_mut();
        self.replies.tracks.share(csi);
        csi.noise_w = self.front_end.noise_w() / self.window.samples_per_bit();
        csi.leakage.copy_from(self.front_end.leakage());
        self.csi.publish();
    }

    fn publish_scope(&mut self, exchange: &Exchange) {
        self.scope_time = exchange.start;
        let (scope, quiet) = (self.scope.input_buffer_mut(), self.window.quiet());
        (scope.time, scope.rate_hz) = (exchange.start, self.command_tracker.decimated_rate_hz());
        let leaked = self.stage.leaked(0);
        scope.before =
            scope::trace(self.stage.plain.row(0)[quiet..].iter().map(|cell| cell + leaked));
        scope.after = scope::trace(self.stage.clean.row(0)[quiet..].iter().copied());
        scope.constellations = self.replies.tracks.constellations().collect();
        scope.beam.clone_from(&exchange.beam);
        self.scope.publish();
    }
}

impl link::Receiver for Gen2Receiver {
    fn expect(&mut self, record: &TxRecord) {
        match record {
            // A recording's notes are input like any other, and may not fit its config.
            TxRecord::Gen2(Exchange { purpose: Purpose::Read { words, .. }, .. })
                if !(1..=Gen2Params::MAX_WORDS).contains(words) => {}
            TxRecord::Gen2(exchange) if exchange.beam.len() == self.tx_antennas => {
                self.command_tracker.expect(exchange)
            }
            TxRecord::Gen2Mode(choice) => self.choice = Some(*choice),
            _ => {}
        }
    }

    fn process(&mut self, time: Time, samples: Window, emit: &mut dyn FnMut(Telemetry)) {
        if let Some(choice) = self.choice.take() {
            emit(Telemetry::Mode(choice));
        }
        for from in (0..samples.len()).step_by(PIECE) {
            let piece = samples.window(from..samples.len().min(from + PIECE));
            if !self.command_tracker.load(time + from as Time, piece) {
                self.abandon(emit);
                self.front_end.forget_leakage();
            }
            loop {
                let seen = self.command_tracker.scan();
                self.listen(emit);
                if seen.is_some() {
                    self.abandon(emit);
                }
                while let Some(missed) = self.command_tracker.missed() {
                    self.selection_is_sound = false;
                    self.discard(&missed, emit);
                }
                let Some(seen) = seen else { break };
                self.begin(seen, emit);
            }
        }
    }
}
