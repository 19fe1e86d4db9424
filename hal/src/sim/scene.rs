//! What is to be simulated.

use scatterbeam_dsp::units::from_dbm;
use serde::{Deserialize, Serialize};

use super::Impairments;
use crate::Time;
use crate::soapy::mixer::Mixer;

/// A radio, a room and the tags in it. The default is the paper's scenario.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scene {
    /// Fixes every draw.
    pub seed: u64,
    /// M.
    pub tx_antennas: usize,
    /// R.
    pub rx_antennas: usize,
    /// Samples a second.
    pub sample_rate_hz: f64,
    /// The carrier, which sets the path loss.
    pub frequency_hz: f64,
    /// The carrier's distance above the oscillator, which is rounded to a 256th of the sample rate
    /// as on a real radio; left out, a quarter of the rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub carrier_offset_hz: Option<f64>,
    /// The most that one antenna is asked to send, which sets the scale of its converter.
    pub antenna_peak_w: f64,
    /// The noise in one block-link symbol, after the matched filter.
    pub noise_dbm: f64,
    /// The block length built into block tags. The truth counts starvation over such stretches.
    pub block_symbols: usize,
    /// The symbol length built into block tags; at least 2.
    pub samples_per_symbol: usize,
    /// If given, fading is drawn anew after this many blocks.
    pub coherence_blocks: Option<u64>,
    /// How the radio and the tags fall short of the paper's.
    pub impairments: Impairments,
    /// Who is there.
    pub tags: Vec<TagSpec>,
}

impl Default for Scene {
    fn default() -> Self {
        let tag = |id, slot, distance_m| TagSpec::new(id, TagKind::Block { slot }, distance_m);
        Self {
            seed: 0,
            tx_antennas: 4,
            rx_antennas: 4,
            sample_rate_hz: 2e6,
            frequency_hz: 915e6,
            carrier_offset_hz: None,
            antenna_peak_w: 2.0,
            noise_dbm: -100.0,
            block_symbols: 200,
            samples_per_symbol: 8,
            coherence_blocks: Some(200),
            impairments: Impairments::default(),
            tags: vec![tag("near", 0, 4.0), tag("far", 1, 6.0)],
        }
    }
}

impl Scene {
    pub(super) fn block_samples(&self) -> Time {
        (self.block_symbols * self.samples_per_symbol) as Time
    }

    pub(super) fn sample_noise_w(&self) -> f64 {
        from_dbm(self.noise_dbm) * self.samples_per_symbol as f64
    }

    /// Whether there are Gen2 tags, and they hold the reader to the standard.
    pub(super) fn checks_timing(&self) -> bool {
        let is_gen2 = |tag: &TagSpec| matches!(tag.kind, TagKind::Gen2 { .. });
        self.impairments.check_timing && self.tags.iter().any(is_gen2)
    }

    /// The carrier's distance above the oscillator, in cycles per sample.
    pub(super) fn carrier_cycles(&self) -> f64 {
        let wanted = self.carrier_offset_hz.map(|offset_hz| offset_hz / self.sample_rate_hz);
        Mixer::nearest(wanted.unwrap_or(Mixer::QUARTER_RATE))
    }

    /// How long slow things, such as fading and a tag's charge, are held still: about 128 µs.
    pub(super) fn step_samples(&self) -> usize {
        ((self.sample_rate_hz * 128e-6) as usize).clamp(16, 1024)
    }
}

/// One tag.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TagSpec {
    /// Its name, which its frames' CRC covers.
    pub id: String,
    /// The protocol that it speaks.
    pub kind: TagKind,
    /// From the transmit array.
    pub distance_m: f64,
    /// To the receive array; left out, `distance_m`.
    pub rx_distance_m: Option<f64>,
    /// With [geometric](super::Fading::Geometric) channels: where it is as it arrives, in place of
    /// both distances. The arrays stand at the origin and face +x, and z is up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position_m: Option<[f64; 3]>,
    /// With geometric channels: how it moves from there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub velocity_mps: Option<[f64; 3]>,
    /// How far it moves before it turns back, again and again; left out, it never does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub travel_m: Option<f64>,
    /// δ.
    pub reflection: f64,
    /// η.
    pub efficiency: f64,
    /// ρ.
    pub consumption_w: f64,
    /// When it comes into the room.
    pub arrives_s: f64,
    /// When it leaves, if ever.
    pub leaves_s: Option<f64>,
}

impl TagSpec {
    /// One of the paper's tags, which is there from start to end.
    pub fn new(id: &str, kind: TagKind, distance_m: f64) -> Self {
        Self {
            id: id.into(),
            kind,
            distance_m,
            rx_distance_m: None,
            position_m: None,
            velocity_mps: None,
            travel_m: None,
            reflection: 0.25,
            efficiency: 0.65,
            consumption_w: 8.9e-6,
            arrives_s: 0.0,
            leaves_s: None,
        }
    }
}

impl Default for TagSpec {
    fn default() -> Self {
        Self::new("tag", TagKind::Block { slot: 0 }, 4.0)
    }
}

/// The protocol that a tag speaks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TagKind {
    /// The block link.
    Block {
        /// Its turn among the pilots.
        slot: usize,
    },
    /// EPC Gen2. The tag's id is its EPC, in hexadecimal.
    Gen2 {
        /// The words of its TID bank; left out, six that end in a serial number.
        tid: Option<Vec<u16>>,
        /// The words of its user bank; left out, 32 that follow from its EPC.
        user: Option<Vec<u16>>,
    },
}
