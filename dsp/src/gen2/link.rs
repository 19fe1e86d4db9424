//! The rates and times of both directions, and the standard's limits on them.

use std::ops::RangeInclusive;

use super::{DivideRatio, Encoding, Query};

/// The gap in the carrier that begins every command.
pub(super) const DELIMITER_S: f64 = 12.5e-6;
/// Lets a value that is meant to lie on a limit pass despite rounding.
const ROUNDING: f64 = 1e-6;

/// How a reader sends: pulse-interval encoding (PIE).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Downlink {
    /// The length of a 0.
    pub tari_s: f64,
    /// The length of a 0 and a 1 together.
    pub rtcal_s: f64,
    /// The gap in the carrier that ends each symbol.
    pub pulse_s: f64,
}

/// One PIE symbol: carrier, then a gap.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pulse {
    /// How long the carrier is on.
    pub high_s: f64,
    /// How long it is then off.
    pub low_s: f64,
}

/// How tags are told to reply.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Uplink {
    /// The nominal backscatter link frequency.
    pub blf_hz: f64,
    /// With the BLF, it sets TRcal and the tolerance of a tag's clock.
    pub divide_ratio: DivideRatio,
    /// The line code.
    pub encoding: Encoding,
    /// Whether replies begin with twelve more bit times of pilot tone.
    pub trext: bool,
}

/// A setting that the standard forbids.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{name} is {value:.2} {unit}, and Gen2 needs {least:.2} to {most:.2} {unit} {rule}")]
pub struct LinkError {
    name: &'static str,
    rule: &'static str,
    unit: &'static str,
    value: f64,
    least: f64,
    most: f64,
}

impl Downlink {
    /// The symbols that send `bits`, from the delimiter on. Only a Query has a `trcal_s`.
    pub fn pulses<'a>(
        &self,
        bits: &'a [bool],
        trcal_s: Option<f64>,
    ) -> impl Iterator<Item = Pulse> + use<'a> {
        let Self { tari_s, rtcal_s, pulse_s } = *self;
        let data = bits.iter().map(move |&bit| if bit { rtcal_s - tari_s } else { tari_s });
        let lengths = [tari_s, rtcal_s].into_iter().chain(trcal_s).chain(data);
        let symbols = lengths.map(move |len_s| Pulse { high_s: len_s - pulse_s, low_s: pulse_s });
        [Pulse { high_s: 0.0, low_s: DELIMITER_S }].into_iter().chain(symbols)
    }

    /// T4: the least time between two commands.
    pub fn least_t4_s(&self) -> f64 {
        2.0 * self.rtcal_s
    }

    /// Whether the standard allows these times together with `uplink`.
    pub fn check(&self, uplink: &Uplink) -> Result<(), LinkError> {
        let [tari, rtcal, pulse, trcal] =
            [self.tari_s, self.rtcal_s, self.pulse_s, uplink.trcal_s()].map(|time_s| time_s * 1e6);
        let (slowest, fastest) = match uplink.divide_ratio {
            DivideRatio::Eight => (40.0, 465.0),
            DivideRatio::SixtyFourThirds => (94.8, 640.0),
        };
        let shortest_pulse = (0.265 * tari).max(2.0);
        let limits = [
            ("Tari", "in every mode", "us", tari, 6.25, 25.0),
            ("RTcal", "(2.5 to 3 Tari)", "us", rtcal, 2.5 * tari, 3.0 * tari),
            ("the pulse", "at this Tari", "us", pulse, shortest_pulse, 0.525 * tari),
            ("the BLF", "at this divide ratio", "kHz", uplink.blf_hz / 1e3, slowest, fastest),
            ("TRcal, or DR/BLF,", "(1.1 to 3 RTcal)", "us", trcal, 1.1 * rtcal, 3.0 * rtcal),
        ];
        limits.into_iter().try_for_each(|(name, rule, unit, value, least, most)| {
            let allowed = (least - ROUNDING..=most + ROUNDING).contains(&value);
            allowed.then_some(()).ok_or(LinkError { name, rule, unit, value, least, most })
        })
    }
}

impl Uplink {
    /// The link that a Query with this TRcal asks for.
    pub fn of_query(query: &Query, trcal_s: f64) -> Self {
        let Query { divide_ratio, encoding, trext, .. } = *query;
        Self { blf_hz: divide_ratio.value() / trcal_s, divide_ratio, encoding, trext }
    }

    /// The length of the symbol by which a Query gives the BLF.
    pub fn trcal_s(&self) -> f64 {
        self.divide_ratio.value() / self.blf_hz
    }

    /// The nominal length of a chip.
    pub fn chip_s(&self) -> f64 {
        0.5 / self.blf_hz
    }

    /// FT: the share by which a tag's clock may be off, at nominal temperature.
    pub fn tolerance(&self) -> f64 {
        let thirds = self.divide_ratio == DivideRatio::SixtyFourThirds;
        match (self.blf_hz / 1e3).round() as u32 {
            640 if thirds => 0.15,
            321.. if thirds => 0.22,
            321.. => 0.19,
            320 | 160..=256 => 0.10,
            257..320 => 0.12,
            107..160 => 0.07,
            _ if thirds => 0.05,
            _ => 0.04,
        }
    }

    /// The nominal T1: from a command's last rising edge to the start of the reply.
    pub fn nominal_t1_s(&self, rtcal_s: f64) -> f64 {
        rtcal_s.max(10.0 / self.blf_hz)
    }

    /// The T1 that the standard allows a tag.
    pub fn t1_s(&self, rtcal_s: f64) -> RangeInclusive<f64> {
        let nominal_s = self.nominal_t1_s(rtcal_s);
        let spread_s = nominal_s * self.tolerance() + 2e-6;
        nominal_s - spread_s..=nominal_s + spread_s
    }

    /// The T2 that the standard allows a reader: from the end of a reply to the next command.
    pub fn t2_s(&self) -> RangeInclusive<f64> {
        3.0 / self.blf_hz..=20.0 / self.blf_hz
    }
}
