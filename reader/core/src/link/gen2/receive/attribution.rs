//! Checks that a single reply is from the tag that was asked.
//!
//! A tag that has missed its deselection answers the next tag's Queries as soon as it hears one.

use scatterbeam_dsp::gen2::{Command, Reply};

use crate::link::fingerprint::Fingerprint;
use crate::link::frequency_state::TrackedChannel;
use crate::messages::Exchange;

/// Whether `reply` holds the answer to a Read, under another handle than the one that was sent.
pub fn has_other_handle(exchange: &Exchange, reply: &Reply) -> bool {
    let (Reply::Data { handle, .. } | Reply::Error { handle, .. }) = reply else { return false };
    let command = Command::parse(&exchange.bits).and_then(|parsed| parsed.valid());
    !matches!(command, Some(Command::Read(read)) if read.handle == *handle)
}

/// Whether an RN16 came from another tag than the one whose channel is `channels[own]`. It did if it
/// cannot follow from that tag's last reply, and is more like the last of some other. The test
/// loosens as the last reply ages, so it cannot shut a tag out.
pub fn is_of_another_tag(
    reply: &Fingerprint,
    own: usize,
    channels: &[TrackedChannel],
    sample_rate_hz: f64,
) -> bool {
    let Some(last) = &channels[own].last_reply else { return false };
    let age_s = reply.time.abs_diff(last.time) as f64 / sample_rate_hz;
    let mut known = channels.iter().filter_map(|channel| channel.last_reply.as_ref());
    !last.may_precede(reply, age_s)
        && known.any(|other| other.unlikeness(reply) < last.unlikeness(reply))
}

#[cfg(test)]
mod tests;
