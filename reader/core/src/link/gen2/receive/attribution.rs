//! Checks that a single reply is from the tag that was asked.
//!
//! A tag that has missed its deselection answers the next tag's Queries as soon as it hears one.

use scatterbeam_dsp::gen2::{Command, Reply};

use crate::link::fingerprint::{Fingerprint, GATE_SPREADS, spread_after};
use crate::link::frequency_state::TrackedChannel;
use crate::link::gen2::DRIFT;
use crate::messages::Exchange;

/// How steady a chip's clock is depends on its make and its power, so that is learned for each tag,
/// over this many replies. It starts at a fifth of the drift that the standard allows within one.
const CLOCK_MEMORY: f64 = 6.0;
const FIRST_CLOCK_SPREAD: f64 = 0.005;
/// A clock is measured no better than this: a tenth of a chip over a reply.
const MIN_CLOCK_SPREAD: f64 = 0.0015;
/// Unseen, it may cross the standard's tolerance of 4 % in about a second, as its tag's power changes.
const CLOCK_CHANGE_PER_S: f64 = 0.03;
/// A signature's error has at least two real dimensions, and so exceeds this many times its mean power
/// once in 400 times at most.
const ERROR_GATE: f64 = 6.0;

/// Whether `reply` holds the answer to a Read, under another handle than the one that was sent.
pub fn has_other_handle(exchange: &Exchange, reply: &Reply) -> bool {
    let (Reply::Data { handle, .. } | Reply::Error { handle, .. }) = reply else { return false };
    let command = Command::parse(&exchange.bits).and_then(|parsed| parsed.valid());
    !matches!(command, Some(Command::Read(read)) if read.handle == *handle)
}

/// Whether an RN16 came from another tag than the one whose channel is `channels[own]`. It did if its
/// direction and clock together cannot follow from that tag's last reply. A clock can jump with its
/// power, so where that is most of the change and within the standard's drift, some other tag must also
/// be likelier to have given it.
/// The test loosens as the last reply ages, and so cannot shut a tag out.
pub fn is_of_another_tag(
    reply: &Fingerprint,
    own: usize,
    channels: &[TrackedChannel],
    sample_rate_hz: f64,
) -> bool {
    let change = |channel| Change::of(channel, reply, sample_rate_hz);
    let Some(own) = change(&channels[own]) else { return false };
    let is_likelier = |other: Change| {
        // Tags in line with the array are alike in direction, however fresh either's record is.
        let turn_variance = own.turn_variance.max(other.turn_variance).min(1.0);
        let surprise = |change: &Change| {
            (reply.signature.len() - 1) as f64 * (change.turn + turn_variance + change.error).ln()
                + change.clock.hypot(change.clock_spread).ln()
        };
        surprise(&other) < surprise(&own)
    };
    let (turn, clock) = own.shares_of_gates();
    let needs_no_rival = turn > clock / 2.0 || own.clock > DRIFT;
    turn + clock > 1.0 && (needs_no_rival || channels.iter().filter_map(change).any(is_likelier))
}

/// The test for a tag that seems to be alone: neither the direction nor the clock follows from its last
/// reply. A fade moves only the one, and a change of power only the other.
pub fn is_wholly_unlike(reply: &Fingerprint, own: &TrackedChannel, sample_rate_hz: f64) -> bool {
    let shares = Change::of(own, reply, sample_rate_hz).map(|change| change.shares_of_gates());
    shares.is_some_and(|(turn, clock)| turn > 1.0 && clock > 1.0)
}

/// Makes `reply` the last of the tag whose channel this is.
pub fn remember(channel: &mut TrackedChannel, reply: &Fingerprint) {
    if let Some(last) = channel.last_reply.replace(reply.clone()) {
        let variance = channel.clock_variance.get_or_insert(FIRST_CLOCK_SPREAD.powi(2));
        *variance += (last.clock_change_to(reply).powi(2) - *variance) / CLOCK_MEMORY;
    }
}

/// From a tag's last reply to a new one, in what a change of beam leaves nearly alone, with what
/// would be typical.
struct Change {
    turn: f64,
    turn_variance: f64,
    /// The part of the turn that the errors of measurement explain.
    error: f64,
    clock: f64,
    clock_spread: f64,
}

impl Change {
    fn of(channel: &TrackedChannel, reply: &Fingerprint, sample_rate_hz: f64) -> Option<Self> {
        let last = channel.last_reply.as_ref()?;
        let age_s = reply.time.abs_diff(last.time) as f64 / sample_rate_hz;
        let clock_spread = channel.clock_variance.map_or(FIRST_CLOCK_SPREAD, f64::sqrt);
        Some(Self {
            turn: last.turn_to(reply),
            turn_variance: spread_after(age_s).powi(2),
            error: last.error_share() + reply.error_share(),
            clock: last.clock_change_to(reply),
            clock_spread: clock_spread.max(MIN_CLOCK_SPREAD).hypot(CLOCK_CHANGE_PER_S * age_s),
        })
    }

    /// The squared changes of direction and clock, each over the most that it can be by itself.
    fn shares_of_gates(&self) -> (f64, f64) {
        let most_turn = GATE_SPREADS.powi(2) * self.turn_variance + ERROR_GATE * self.error;
        (self.turn / most_turn, (self.clock / (GATE_SPREADS * self.clock_spread)).powi(2))
    }
}

#[cfg(test)]
mod tests;
