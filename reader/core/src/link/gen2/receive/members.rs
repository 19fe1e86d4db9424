//! Decides which of the replies that were separated are surely those of a group's members.

use arrayvec::ArrayVec;
use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::antennas::power_w;
use scatterbeam_dsp::gen2::{DecodeFailure, Reception};

use crate::link::fingerprint::{Expectation, Fingerprint};
use crate::messages::scope::Trace;
use crate::tags::TagIndex;

/// A reply is a tag's only if that is this many times as likely as its being any other member's.
/// The search for it began at that tag's signature, so a swap is rare even before this test.
const MIN_ODDS: f64 = 100.0;
/// A tag whose reply was not found was silent, if the others leave under this share of its power
/// unexplained. If they leave more, its frame is bad.
const SILENT_SHARE: f64 = 0.1;

/// A tag that was asked to answer with others.
pub struct Member {
    pub tag: TagIndex,
    pub expected: Expectation,
}

/// One member's separated reply.
pub struct TagStream {
    pub tag: TagIndex,
    /// `None` if it was silent.
    pub reception: Option<Reception>,
    /// Its reply, if that is surely its own. The bits may yet be unclear.
    pub fingerprint: Option<Fingerprint>,
    pub constellation: Trace,
}

impl TagStream {
    /// Its reply may be another tag's, in whole or in part, and so is a bad frame.
    pub fn disown(&mut self) {
        self.fingerprint = None;
        if let Some(reception) = &mut self.reception {
            reception.reply = Err(DecodeFailure::Unclear);
        }
    }
}

/// The reception of a tag whose reply was not found, where the others left `residue_w` unexplained.
pub fn unfound(expected: &Expectation, residue_w: f64) -> Option<Reception> {
    let share = residue_w / power_w(&expected.signature);
    // It was no stronger than what hid it.
    let (reply, sinr) = (Err(DecodeFailure::Unclear), share.recip().min(1.0));
    (share >= SILENT_SHARE).then_some(Reception { reply, start_s: 0.0, blf_hz: 0.0, sinr })
}

/// Spoils each reply that does not fit its own tag, or that might as well be another member's.
pub fn disown_doubtful(streams: &mut [TagStream], members: &[Member]) {
    let preference = |reply: &Fingerprint, own: usize, other: usize| {
        members[other].expected.surprise(reply) - members[own].expected.surprise(reply)
    };
    let are_all_found = streams.iter().all(|stream| stream.fingerprint.is_some());
    let is_sure = |own: usize| {
        let Some(reply) = &streams[own].fingerprint else { return false };
        // If the other member has a reply too, the two would have to have swapped.
        let log_odds = |other: usize| {
            let theirs = streams[other].fingerprint.as_ref();
            preference(reply, own, other) + theirs.map_or(0.0, |it| preference(it, other, own))
        };
        let mut others = (0..members.len()).filter(|&other| other != own);
        // With a reply missing, this one may be that tag's after a fade, which no odds foresee.
        let expected = &members[own].expected;
        let is_placed =
            expected.admits(reply) && (are_all_found || expected.is_unmistakable(reply));
        is_placed && others.all(|other| log_odds(other) >= MIN_ODDS.ln())
    };
    let doubtful: ArrayVec<_, MAX_TAGS> = (0..members.len()).filter(|&own| !is_sure(own)).collect();
    doubtful.into_iter().for_each(|index| streams[index].disown());
}

#[cfg(test)]
mod tests;
