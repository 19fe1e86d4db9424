//! The EPC Gen2 link, as `docs/gen2.md` describes it.
//!
//! The transmitter schedules the commands, and records with each what it is for. The receiver finds
//! that command in the leakage, decodes what follows it, and [reports](Report) back. Only the
//! standard inventory waits for a report; all other commands are pipelined, at any latency.

mod presence;
mod receive;
mod report;
mod timing;
mod transmit;

use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::antennas::PerAntenna;

use self::report::Report;
use self::timing::{DRIFT, LinkTiming};
use super::Link;
use crate::beam::BeamPolicy;
use crate::channel_state::ChannelState;
use crate::error::Result;
use crate::messages::{Mode, Scope};
use crate::params::Setup;

/// The channel, past those of the beam slots, of the tag whose EPC is being searched for.
const UNKNOWN_SLOT: usize = MAX_TAGS;
/// Commands that may be on their way from the transmitter, through the air, and back: over 2 s of
/// Queries at 40 kHz.
const IN_FLIGHT: usize = 1024;
/// The buffer's length where T2 could be met, in cycles of the BLF. It adds to the turnaround, and
/// takes a fifth of T2's 20 cycles.
const LOW_LATENCY_BUFFER_CYCLES: f64 = 4.0;
/// Its length elsewhere, where fewer buffers save CPU time: one block of the default block link.
const BUFFER_S: f64 = 0.8e-3;

type Beam = PerAntenna;

pub fn link(setup: &Setup, seed: u64, policy: Option<Box<dyn BeamPolicy>>) -> Result<Link> {
    let (downlink, uplink) = setup.gen2.links()?;
    let timing = LinkTiming { downlink, uplink, rate_hz: setup.info.sample_rate_hz };
    let (learned, known) =
        triple_buffer::triple_buffer(&ChannelState::new(setup, UNKNOWN_SLOT + 1));
    let (traces, scope) = triple_buffer::triple_buffer(&Scope::default());
    let (reporter, reports) = rtrb::RingBuffer::<Report>::new(IN_FLIGHT);
    let could_meet_t2 =
        timing.choose_mode(setup.gen2.mode, 0, setup.info.least_lead).mode == Mode::Inventory;
    let buffer_s = if could_meet_t2 { LOW_LATENCY_BUFFER_CYCLES / uplink.blf_hz } else { BUFFER_S };
    let buffer_len = timing.samples(buffer_s).max(16) as usize;
    Ok(Link {
        transmitter: Box::new(transmit::Gen2Transmitter::new(
            setup, timing, buffer_len, known, reports, seed, policy,
        )),
        receiver: Box::new(receive::Gen2Receiver::new(setup, timing, learned, traces, reporter)),
        buffer_len,
        presence_rule: presence::rule(timing, setup),
        scope,
    })
}
