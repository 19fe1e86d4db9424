//! When a Gen2 tag counts as gone. Tags take turns, so a long silence may only be a long queue.

use super::LinkTiming;
use crate::params::Setup;
use crate::tags::PresenceRule;

/// The polls or inventory passes in a row that a tag may miss. A tag that browns out under one
/// beam in two is wrongly lost once in 256 tries.
pub const GONE_AFTER_MISSES: u32 = 8;
/// The silence after which a lone tag has gone even if it was not asked. It outlasts the search for
/// another tag's EPC, which comes before polls.
const GONE_AFTER_S: f64 = 2.0;
/// Polls get no less than one part in this many of the air time, which is while an EPC is searched.
const MAX_POLL_SLOWDOWN: f64 = 6.0;
/// The bits of the Selects that choose a tag with a 96-bit EPC, and of a Query.
const SELECT_BITS: f64 = 200.0;
const QUERY_BITS: f64 = 22.0;
/// The inventory's first read of a tag takes about this many commands, in slots, ACK, Req_RN and Read,
/// and this many bits of EPC, handles and CRCs beside the memory. No tag is asked again until every
/// new one has had that, and the next pass may reach it last, so each tag counts for two of them.
const FIRST_READ_QUERIES: f64 = 7.0;
const FIRST_READ_BITS: usize = 200;
/// The time with no command heard after which the receiver counts as blind. The longest wait
/// between two is 0.11 s, for 32 words in Miller-8 at 40 kHz.
const BLIND_AFTER_S: f64 = 0.2;

pub fn rule(timing: LinkTiming, setup: &Setup) -> PresenceRule {
    // RTcal is a data-0 and a data-1 together.
    let bit_s = timing.downlink.rtcal_s / 2.0;
    let query_s = QUERY_BITS * bit_s + timing.latest_s(timing.uplink.reply_chips(16));
    let memory_bits = 16 * usize::from(setup.gen2.tid_words + setup.gen2.user_words);
    let first_read_s = FIRST_READ_QUERIES * query_s
        + timing.latest_s(timing.uplink.reply_chips(FIRST_READ_BITS + memory_bits));
    let slowed = |seconds| timing.samples(MAX_POLL_SLOWDOWN * seconds);
    PresenceRule {
        timeout: timing.samples(GONE_AFTER_S),
        timeout_per_tag: slowed(SELECT_BITS * bit_s + query_s)
            .max(timing.samples(2.0 * first_read_s)),
        timeout_per_slot: slowed(setup.info.tx_antennas as f64 * query_s),
        max_misses: GONE_AFTER_MISSES,
        blind_timeout: timing.samples(BLIND_AFTER_S),
    }
}
