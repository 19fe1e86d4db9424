//! The EPC Gen2 link, as `docs/gen2.md` describes it.
//!
//! The transmitter decides what to ask, and says with each command what it is for. The receiver
//! hears that command in the leakage, decodes what follows it, and [reports](Report) back. Only the
//! standard inventory waits for a report; all else is asked back to back, at any latency.

mod exchange;
mod id;
mod receive;
mod report;
mod transmit;

use arrayvec::ArrayVec;
use scatterbeam_dsp::gen2::{Downlink, Uplink};
use scatterbeam_dsp::{Complex, MAX_ANTENNAS, MAX_TAGS};
use scatterbeam_hal::{RadioInfo, Time};

pub use exchange::{Choice, Exchange, Mode};
pub use id::Id;
pub use report::{Counters, Read};

use self::report::Report;
use super::knowledge::{Knowledge, TagModel};
use super::{Link, Scope};
use crate::config::{self, Config};
use crate::error::Result;

/// The most tags that a run keeps. Any beyond are not reported.
const MOST_TAGS: usize = 1024;
/// The place in the [`Knowledge`] of the tag whose EPC is being walked. It is never served.
const STRANGER: usize = MAX_TAGS;
/// Commands that may be on their way from the transmitter, through the air, and back.
const IN_FLIGHT: usize = 1024;
/// The stride where T2 could be met, in cycles of the BLF, and the stride elsewhere.
const QUICK_STRIDE_CYCLES: f64 = 4.0;
const SLOW_STRIDE_S: f64 = 0.8e-3;
/// How far a tag's clock may drift within a reply, as a share.
const DRIFT: f64 = 0.025;

type Beam = ArrayVec<Complex, MAX_ANTENNAS>;

pub fn link(config: &Config, radio: &RadioInfo, seed: u64) -> Result<Link> {
    let (downlink, uplink) = config.gen2.links()?;
    let timing = Timing { downlink, uplink, rate_hz: radio.sample_rate_hz };
    let unlisted = config::Tag::default();
    let listed = |place| config.tags.get(place).filter(|_| place < STRANGER);
    let models =
        (0..=STRANGER).map(|place| TagModel::new(config, listed(place).unwrap_or(&unlisted)));
    let knowledge = Knowledge::new(config, models);
    let (learned, known) = triple_buffer::triple_buffer(&knowledge);
    let (traces, scope) = triple_buffer::triple_buffer(&Scope::default());
    let (reporter, reports) = crossbeam_channel::bounded::<Report>(IN_FLIGHT);
    let could_be_quick =
        Choice::new(config.gen2.mode, timing, 0, radio.least_lead).mode == Mode::Inventory;
    let stride_s = if could_be_quick { QUICK_STRIDE_CYCLES / uplink.blf_hz } else { SLOW_STRIDE_S };
    let stride = timing.samples(stride_s).max(16) as usize;
    Ok(Link {
        transmitter: Box::new(transmit::Transmitter::new(
            config, timing, stride, known, reports, seed,
        )),
        receiver: Box::new(receive::Receiver::new(
            config, timing, knowledge, learned, traces, reporter,
        )),
        stride,
        scope,
    })
}

/// `aᴴ b`.
fn overlap(a: &[Complex], b: &[Complex]) -> Complex {
    a.iter().zip(b).map(|(a, b)| a.conj() * b).sum()
}

/// The link's rates, on the radio's clock.
#[derive(Clone, Copy)]
struct Timing {
    downlink: Downlink,
    uplink: Uplink,
    rate_hz: f64,
}

impl Timing {
    fn samples(&self, seconds: f64) -> Time {
        (seconds * self.rate_hz).round() as Time
    }

    /// From a command's last edge to the end of `chips` chips of the latest and slowest reply.
    fn latest_s(&self, chips: usize) -> f64 {
        let slowest_chip_s = self.uplink.chip_s() / (1.0 - self.uplink.tolerance() - DRIFT);
        self.uplink.t1_s(self.downlink.rtcal_s).end() + chips as f64 * slowest_chip_s
    }

    /// The T2 that suits every tag, whose own clock measures it.
    fn t2_s(&self) -> std::ops::RangeInclusive<f64> {
        let (nominal_s, tolerance) = (self.uplink.t2_s(), self.uplink.tolerance());
        nominal_s.start() / (1.0 - tolerance)..=nominal_s.end() / (1.0 + tolerance)
    }
}
