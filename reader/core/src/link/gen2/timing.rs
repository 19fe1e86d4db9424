//! The Gen2 link's times, on the radio's clock.

use scatterbeam_dsp::gen2::{Downlink, Uplink};
use scatterbeam_hal::Time;

use crate::messages::ModeChoice;
use crate::params::Gen2Mode;

/// The allowance from the end of a reply to its decoding, in cycles of the BLF: 50 us at 40 kHz.
const DECODING_CYCLES: f64 = 2.0;
/// How far the standard lets a tag's BLF drift within a reply, as a share.
pub const DRIFT: f64 = 0.025;

/// The link's rates, on the radio's clock.
#[derive(Clone, Copy)]
pub struct LinkTiming {
    pub downlink: Downlink,
    pub uplink: Uplink,
    pub rate_hz: f64,
}

impl LinkTiming {
    pub fn samples(&self, seconds: f64) -> Time {
        (seconds * self.rate_hz).round() as Time
    }

    /// From a command's last edge to the end of `chips` chips of the latest and slowest reply.
    pub fn latest_s(&self, chips: usize) -> f64 {
        let slowest_chip_s = self.uplink.chip_s() / (1.0 - self.uplink.tolerance() - DRIFT);
        self.uplink.t1_s(self.downlink.rtcal_s).end() + chips as f64 * slowest_chip_s
    }

    /// The T2 that suits every tag: 3 to 20 cycles, by a clock anywhere within its tolerance.
    pub fn t2_s(&self) -> std::ops::RangeInclusive<f64> {
        let (nominal_s, tolerance) = (self.uplink.t2_s(), self.uplink.tolerance());
        nominal_s.start() / (1.0 - tolerance)..=nominal_s.end() / (1.0 + tolerance)
    }

    /// The mode for a transmitter whose samples take `lead` to reach the air.
    pub fn choose_mode(&self, wanted: Gen2Mode, time: Time, lead: Time) -> ModeChoice {
        let turnaround_s = lead as f64 / self.rate_hz + DECODING_CYCLES / self.uplink.blf_hz;
        ModeChoice::new(wanted, time, turnaround_s, *self.t2_s().end())
    }
}
