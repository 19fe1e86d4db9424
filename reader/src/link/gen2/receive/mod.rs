//! Takes each exchange through the receiver's stages.
//!
//! The [`monitor`] hears the command, [`clean`] prepares what follows it, [`listen`] or [`chorus`]
//! decodes that, and the [`ledger`] draws the conclusions.

mod carrier;
mod chorus;
mod clean;
mod fit;
mod ledger;
mod listen;
mod monitor;
mod tracks;

use crossbeam_channel::Sender;
use scatterbeam_dsp::Window;
use scatterbeam_dsp::gen2::Format;
use scatterbeam_hal::Time;

pub(super) use self::tracks::PATIENCE;

use self::chorus::Separator;
use self::clean::Cleaner;
use self::ledger::Ledger;
use self::listen::{Heard, Layout, Listener};
use self::monitor::{Monitor, PIECE, Seen};
use self::tracks::Tracks;
use super::exchange::Purpose;
use super::report::{Answer, Report};
use super::{Choice, Exchange, Timing};
use crate::config::{Config, Gen2};
use crate::link::knowledge::Knowledge;
use crate::link::{self, Event, Note, Scope, scope};

const HEALTH_PERIOD_S: f64 = 0.01;
/// The delay is reported anew when it is this many samples from what was last reported.
const DELAY_STEP: f64 = 0.8;

pub struct Receiver {
    timing: Timing,
    tx_antennas: usize,
    layout: Layout,
    monitor: Monitor,
    cleaner: Cleaner,
    listener: Listener,
    separator: Separator,
    ledger: Ledger,
    /// The exchange whose reply is coming in, and whether its command was late.
    open: Option<(Exchange, bool)>,
    /// Whether every Select that now matters went out whole.
    selection_is_sound: bool,
    /// The cell at which the latest reply ended.
    reply_end: f64,
    choice: Option<Choice>,
    delay_samples: i64,
    /// When each kind of report was last made.
    health_time: Time,
    scope_time: Time,
    reports: Sender<Report>,
    knowledge: triple_buffer::Input<Knowledge>,
    scope: triple_buffer::Input<Scope>,
}

impl Receiver {
    pub fn new(
        config: &Config,
        timing: Timing,
        nothing_known: Knowledge,
        knowledge: triple_buffer::Input<Knowledge>,
        scope: triple_buffer::Input<Scope>,
        reports: Sender<Report>,
    ) -> Self {
        let antennas = config.radio.rx_antennas;
        let monitor = Monitor::new(timing, antennas);
        let layout = Layout::new(timing, monitor.cell_rate_hz());
        let longest = layout.until(layout.most_chips());
        Self {
            timing,
            tx_antennas: config.radio.tx_antennas,
            layout,
            cleaner: Cleaner::new(config, &monitor, layout.quiet(), longest),
            monitor,
            listener: Listener::new(layout, antennas),
            separator: Separator::new(layout, antennas, timing.uplink.reply_chips(16)),
            ledger: Ledger::new(Tracks::new(config, &nothing_known), timing.uplink.blf_hz),
            open: None,
            selection_is_sound: false,
            reply_end: 0.0,
            choice: None,
            delay_samples: 0,
            health_time: 0,
            scope_time: 0,
            reports,
            knowledge,
            scope,
        }
    }

    fn begin(&mut self, seen: Seen, emit: &mut dyn FnMut(Event)) {
        let Seen { exchange, start, edge } = seen;
        if (self.monitor.delay() - self.delay_samples as f64).abs() > DELAY_STEP {
            self.delay_samples = self.monitor.delay().round() as i64;
            emit(Event::Aligned { time: exchange.start, delay_samples: self.delay_samples });
        }
        let first = ((edge + self.layout.settling).round() as u64).min(self.monitor.position() - 1);
        let steady = first..self.monitor.position().min(first + self.layout.quiet() as u64);
        self.cleaner.carrier.sight(first, self.monitor.window(steady), &exchange.beam);
        let t2_limit = self.layout.cells(*self.timing.t2_s().end()) as f64;
        let late = exchange.purpose.is_urgent() && start - self.reply_end > t2_limit;
        self.ledger.count_command(&exchange.purpose, late);
        self.selection_is_sound |= matches!(exchange.purpose, Purpose::Dismiss | Purpose::Choose);
        let format = match exchange.purpose {
            Purpose::Dismiss | Purpose::Choose | Purpose::Refine | Purpose::Nak => return,
            _ if exchange.purpose.follows_select() && !self.selection_is_sound => {
                return self.discard(&exchange, emit);
            }
            Purpose::Ack => Format::Epc,
            Purpose::Handle => Format::Handle,
            Purpose::Read { words, .. } => Format::Read { words },
            _ => Format::Rn16,
        };
        self.listener.begin(format);
        let has_spare_antenna = matches!(&exchange.purpose, Purpose::Chorus { places } if places.len() < self.cleaner.plain.row_count());
        self.cleaner.begin(first, &exchange.beam, has_spare_antenna);
        self.open = Some((exchange, late));
    }

    /// Gives the open exchange the cells that have been scanned, and concludes it if they suffice.
    fn listen(&mut self, emit: &mut dyn FnMut(Event)) {
        while let Some((exchange, _)) = &self.open {
            let is_chorus = matches!(exchange.purpose, Purpose::Chorus { .. });
            let due = if is_chorus { self.separator.due() } else { self.listener.due() };
            let (next, lacking) = (self.cleaner.next(), (due - self.cleaner.plain.len()) as u64);
            if !self
                .cleaner
                .extend(self.monitor.window(next..self.monitor.position().min(next + lacking)))
            {
                return self.abandon(emit);
            }
            if self.cleaner.plain.len() < due {
                return;
            }
            let heard =
                if is_chorus { Some(Heard::Crowd) } else { self.listener.step(&self.cleaner) };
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
        heard: &Heard,
        emit: &mut dyn FnMut(Event),
    ) {
        let Self { layout, cleaner, listener, ledger, .. } = self;
        let first = (cleaner.next() - cleaner.plain.len() as u64) as f64;
        let reply_start = self.monitor.time_of(first + layout.quiet() as f64);
        self.reply_end = first
            + match heard {
                Heard::Silence => 0.0,
                Heard::Reply(reception, end) if reception.reply.is_ok() => *end,
                _ => cleaner.plain.len().max(self.separator.due()) as f64,
            };
        let mut report = if let Purpose::Chorus { places } = &exchange.purpose {
            self.separator.separate(exchange, places, &ledger.tracks, cleaner);
            ledger.take_chorus(exchange, reply_start, &self.separator.voices, emit)
        } else {
            let start_time = |start_s| self.monitor.time_of(first + layout.cells(start_s) as f64);
            let time = if let Heard::Reply(reception, _) = heard {
                start_time(reception.start_s)
            } else {
                reply_start
            };
            let noise_w = cleaner.plain_noise_w() / layout.preamble_cells();
            ledger.take(exchange, time, heard, (listener, cleaner, noise_w), emit)
        };
        (report.end, report.late) = (self.monitor.time_of(self.reply_end), late);

        // A report that a channel is ready must not overtake that channel.
        let is_due =
            |last: Time, period_s| exchange.start.abs_diff(last) >= self.timing.samples(period_s);
        let (health_is_due, scope_is_due) =
            (is_due(self.health_time, HEALTH_PERIOD_S), is_due(self.scope_time, scope::PERIOD_S));
        if exchange.purpose.follows_select() {
            self.share_knowledge();
        }
        let is_someone = report.answer.is_someone();
        let _ = self.reports.try_send(report);

        emit(Event::Counters(self.ledger.counters));
        if health_is_due {
            self.health_time = exchange.start;
            emit(Event::Health(self.cleaner.health(exchange.start, self.layout.cells_per_bit())));
            self.share_knowledge();
        }
        if scope_is_due
            && (is_someone
                || exchange.start.abs_diff(self.scope_time)
                    >= self.timing.samples(2.0 * scope::PERIOD_S))
        {
            self.share_scope(exchange);
        }
    }

    fn abandon(&mut self, emit: &mut dyn FnMut(Event)) {
        if let Some((exchange, _)) = self.open.take() {
            self.discard(&exchange, emit);
        }
    }

    fn discard(&mut self, exchange: &Exchange, emit: &mut dyn FnMut(Event)) {
        let _ = self.reports.try_send(Report::new(exchange.start, Answer::Lost));
        emit(Event::Discarded { time: exchange.start });
    }

    fn share_knowledge(&mut self) {
        let knowledge = self.knowledge.input_buffer_mut();
        self.ledger.tracks.share(knowledge);
        knowledge.noise_w = self.cleaner.noise_w() / self.layout.cells_per_bit();
        knowledge.leakage.copy_from(self.cleaner.carrier.leakage());
        self.knowledge.publish();
    }

    fn share_scope(&mut self, exchange: &Exchange) {
        self.scope_time = exchange.start;
        let (scope, quiet) = (self.scope.input_buffer_mut(), self.layout.quiet());
        (scope.time, scope.rate_hz) = (exchange.start, self.monitor.cell_rate_hz());
        let leaked = self.cleaner.leaked(0);
        scope.before =
            scope::trace(self.cleaner.plain.row(0)[quiet..].iter().map(|cell| cell + leaked));
        scope.after = scope::trace(self.cleaner.clean.row(0)[quiet..].iter().copied());
        scope.constellations = self.ledger.tracks.constellations().collect();
        scope.beam.clone_from(&exchange.beam);
        self.scope.publish();
    }
}

impl link::Receiver for Receiver {
    fn expect(&mut self, note: &Note) {
        match note {
            // A recording's notes are input like any other, and may not fit its config.
            Note::Gen2(Exchange { purpose: Purpose::Read { words, .. }, .. })
                if !(1..=Gen2::MOST_WORDS).contains(words) => {}
            Note::Gen2(exchange) if exchange.beam.len() == self.tx_antennas => {
                self.monitor.expect(exchange)
            }
            Note::Gen2Mode(choice) => self.choice = Some(*choice),
            _ => {}
        }
    }

    fn process(&mut self, time: Time, samples: Window, emit: &mut dyn FnMut(Event)) {
        if let Some(choice) = self.choice.take() {
            emit(Event::Mode(choice));
        }
        for from in (0..samples.len()).step_by(PIECE) {
            let piece = samples.window(from..samples.len().min(from + PIECE));
            if !self.monitor.load(time + from as Time, piece) {
                self.abandon(emit);
                self.cleaner.carrier.forget();
            }
            loop {
                let seen = self.monitor.scan();
                self.listen(emit);
                if seen.is_some() {
                    self.abandon(emit);
                }
                while let Some(missed) = self.monitor.missed() {
                    self.selection_is_sound = false;
                    self.discard(&missed, emit);
                }
                let Some(seen) = seen else { break };
                self.begin(seen, emit);
            }
        }
    }
}
