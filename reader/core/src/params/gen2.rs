//! `[gen2]`

use scatterbeam_dsp::MAX_TAGS;
use scatterbeam_dsp::gen2::{DivideRatio, Downlink, Encoding, Session, Uplink};
use serde::{Deserialize, Serialize};

use super::check::{Problem, within, within_hz};
use super::{Protocol, Setup};

/// The fewest samples in a chip, and in a Tari, that the receivers can work with.
const CHIP_SAMPLES: f64 = 4.0;
const TARI_SAMPLES: f64 = 10.0;
/// A radio may round the rate that it is asked for by up to 1 %.
const RATE_TOLERANCE: f64 = 0.99;

/// How the Gen2 link finds and reads tags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Gen2Mode {
    /// The inventory where the latency allows it, and else Select.
    #[default]
    Auto,
    /// By Select and Query alone, at any latency.
    Select,
    /// By the standard inventory, with ACK and Read.
    Inventory,
}

/// The Gen2 air interface, and what is asked of the tags.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Gen2Params {
    /// How tags are found and read.
    pub mode: Gen2Mode,
    /// The tags' backscatter link frequency: 40 to 640 kHz.
    pub blf_hz: f64,
    /// The tags' line code.
    pub encoding: Encoding,
    /// Whether replies have the long preamble.
    pub trext: bool,
    /// DR. Left out, this and the next three suit each other and the BLF.
    pub divide_ratio: Option<DivideRatio>,
    /// The length of a data-0.
    pub tari_us: Option<f64>,
    /// The length of a data-0 and a data-1 together.
    pub rtcal_us: Option<f64>,
    /// The width of the low pulse that ends each symbol.
    pub pulse_us: Option<f64>,
    /// Whether to walk the EPCs of tags that are not listed, where there is no inventory.
    pub discover: bool,
    /// The most trained tags that answer at once.
    pub together: usize,
    /// The inventory's session.
    pub session: Session,
    /// The inventory's first Q.
    pub q: u8,
    /// How many words the inventory reads of each new tag's TID.
    pub tid_words: u8,
    /// The same for its user memory.
    pub user_words: u8,
}

impl Default for Gen2Params {
    fn default() -> Self {
        Self {
            mode: Gen2Mode::Auto,
            blf_hz: 40e3,
            encoding: Encoding::Fm0,
            trext: true,
            divide_ratio: None,
            tari_us: None,
            rtcal_us: None,
            pulse_us: None,
            discover: true,
            together: 3,
            session: Session::S2,
            q: 4,
            tid_words: 6,
            user_words: 2,
        }
    }
}

#[doc(hidden)]
impl Gen2Params {
    pub const MAX_Q: u8 = 10;
    /// The most words of one Read.
    pub const MAX_WORDS: u8 = 32;

    /// The times of both directions, if the standard allows them together.
    pub fn links(&self) -> Result<(Downlink, Uplink), Problem> {
        let Self { blf_hz, encoding, trext, .. } = *self;
        let uplink = |divide_ratio| Uplink { blf_hz, divide_ratio, encoding, trext };
        let checked = |uplink: Uplink| {
            let downlink = self.downlink(uplink.trcal_s());
            downlink.check(&uplink).map(|()| (downlink, uplink))
        };
        let links = match self.divide_ratio {
            Some(ratio) => checked(uplink(ratio)),
            None => checked(uplink(DivideRatio::Eight))
                .or_else(|error| checked(uplink(DivideRatio::SixtyFourThirds)).map_err(|_| error)),
        };
        let given =
            [("pulse_us", self.pulse_us), ("rtcal_us", self.rtcal_us), ("tari_us", self.tari_us)];
        let key = given.iter().find(|(_, value)| value.is_some()).map_or("blf_hz", |(key, _)| key);
        links.map_err(|error| {
            let advice =
                "leave out gen2.tari_us, rtcal_us, pulse_us and divide_ratio to have them chosen";
            Problem::new(format!("gen2.{key}"), format!("{error}; {advice}"))
        })
    }

    /// What is left out keeps clear of the standard's limits, and otherwise makes commands short.
    fn downlink(&self, trcal_s: f64) -> Downlink {
        let trcal = 1e6 * trcal_s;
        let tari = self.tari_us.or(self.rtcal_us.map(|rtcal| (rtcal / 2.75).clamp(6.25, 25.0)));
        let tari = tari.unwrap_or((trcal / 5.0).clamp(6.25, 25.0));
        let rtcal = self.rtcal_us.unwrap_or((trcal / 2.95).clamp(2.5 * tari, 3.0 * tari));
        // A saturated amplifier narrows a pulse by up to a third of an edge: 0.11 Tari, or 1.1 us.
        let least_pulse = (0.265 * tari).max(2.0) + (0.115 * tari).min(1.2);
        let pulse = self.pulse_us.unwrap_or((0.35 * tari).max(least_pulse));
        Downlink { tari_s: 1e-6 * tari, rtcal_s: 1e-6 * rtcal, pulse_s: 1e-6 * pulse }
    }
}

impl Setup {
    pub(super) fn check_gen2(&self) -> Result<(), Problem> {
        let gen2 = &self.gen2;
        within_hz("gen2.blf_hz", gen2.blf_hz, 40e3..=640e3)?;
        within("gen2.tari_us", gen2.tari_us, 6.25..=25.0)?;
        within("gen2.rtcal_us", gen2.rtcal_us, 15.625..=75.0)?;
        within("gen2.together", gen2.together, 1..=MAX_TAGS)?;
        within("gen2.q", gen2.q, 0..=Gen2Params::MAX_Q)?;
        within("gen2.tid_words", gen2.tid_words, 0..=Gen2Params::MAX_WORDS)?;
        within("gen2.user_words", gen2.user_words, 0..=Gen2Params::MAX_WORDS)?;
        let (downlink, uplink) = gen2.links()?;
        let least_hz = (CHIP_SAMPLES / uplink.chip_s()).max(TARI_SAMPLES / downlink.tari_s).round();
        if self.link.protocol == Protocol::Gen2
            && self.info.sample_rate_hz < RATE_TOLERANCE * least_hz
        {
            let message = format!(
                "this Gen2 link needs {:.2} MS/s or more; raise the rate, or lower gen2.blf_hz",
                least_hz / 1e6
            );
            return Err(Problem::new("radio.sample_rate_hz", message));
        }
        Ok(())
    }
}
