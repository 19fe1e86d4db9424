//! Pairs commands with replies in an unbroken stretch of samples.

use scatterbeam_dsp::SamplesView;
use scatterbeam_dsp::gen2::{Command, Heard, Listener};
use scatterbeam_hal::Time;

use super::Event;
use super::history::History;
use super::replies::{Awaited, Replies};

/// What the samples after the last settled time are wanted for.
enum Want {
    /// No command has been heard yet, so a reply may begin anywhere from this time on.
    AnyReply(f64),
    Reply(Box<Awaited>),
    Nothing,
}

pub struct Stretch {
    listener: Listener,
    exchanges: Exchanges,
}

struct Exchanges {
    history: History,
    want: Want,
}

impl Stretch {
    pub fn new(antennas: usize, sample_rate_hz: f64, start: Time) -> Self {
        let history = History::new(antennas, sample_rate_hz, start);
        Self {
            listener: Listener::new(antennas, sample_rate_hz),
            exchanges: Exchanges { history, want: Want::AnyReply(0.0) },
        }
    }

    /// The time at which the next sample is due.
    pub fn end(&self) -> Time {
        self.exchanges.history.end()
    }

    pub fn push(&mut self, samples: SamplesView, replies: &mut Replies, events: &mut Vec<Event>) {
        let Self { listener, exchanges } = self;
        exchanges.history.extend(samples);
        listener.push(samples, |heard| exchanges.command(heard, replies, events));
        let unheard_s = exchanges.history.end_s() - Listener::LAG_S;
        let clear_s = listener.incoming_since_s().map_or(unheard_s, |since| since.min(unheard_s));
        exchanges.advance(clear_s, false, replies, events);
        exchanges.history.forget_before(match &exchanges.want {
            Want::AnyReply(from_s) => *from_s,
            Want::Reply(awaited) => awaited.span_s.start,
            Want::Nothing => clear_s,
        });
    }

    pub fn finish(self, replies: &mut Replies, events: &mut Vec<Event>) {
        let Self { listener, mut exchanges } = self;
        listener.finish(|heard| exchanges.command(heard, replies, events));
        exchanges.advance(exchanges.history.end_s(), true, replies, events);
    }
}

impl Exchanges {
    fn command(&mut self, heard: Heard, replies: &mut Replies, events: &mut Vec<Event>) {
        self.advance(heard.frame.start_s, true, replies, events);
        let parsed = Command::parse(&heard.frame.bits);
        let time_s = self.history.in_recording_s(heard.frame.start_s);
        events.push(Event::command(time_s, &heard.frame, parsed.as_ref()));
        self.want = replies.expect(heard, parsed).map(Box::new).map_or(Want::Nothing, Want::Reply);
    }

    /// Looks for what is wanted, knowing that no command begins before `clear_s`. If that
    /// `is_end`, no later samples belong to it.
    fn advance(
        &mut self,
        clear_s: f64,
        is_end: bool,
        replies: &mut Replies,
        events: &mut Vec<Event>,
    ) {
        match &mut self.want {
            Want::AnyReply(from_s) => {
                *from_s = replies.scan(&self.history, *from_s..clear_s, is_end, events);
            }
            Want::Reply(awaited) if is_end || awaited.span_s.end <= clear_s => {
                awaited.span_s.end = awaited.span_s.end.min(clear_s);
                events.extend(replies.answer(&self.history, awaited));
                self.want = Want::Nothing;
            }
            _ => {}
        }
    }
}
