//! What is to be simulated.

use scatterbeam_dsp::oscillator::Oscillators;
use scatterbeam_dsp::rectifier::Rectifier;
use scatterbeam_dsp::units::from_dbm;
use serde::{Deserialize, Serialize};

use crate::Time;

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

/// The law of each antenna's channel to a tag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fading {
    /// Scattered paths only.
    #[default]
    Rayleigh,
    /// A direct path beside the scattered ones.
    Rician,
    /// Nakagami-m.
    Nakagami,
}

/// Each way in which the simulation may fall short of the paper's. The default has only leakage.
///
/// A level of -300 dB or less, or a size of zero, turns an effect off.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Impairments {
    /// The gain from each transmit antenna to each receive antenna.
    pub leakage_db: f64,
    /// An echo of the leakage one sample later, against the leakage. A second is 10 dB weaker.
    pub echo_db: f64,
    /// The part of the leakage that wanders, at up to 0.2 Hz, against the whole.
    pub drift_db: f64,
    /// The resolution of the converters, which also clip. Zero makes them perfect.
    pub converter_bits: u32,
    /// The power at which a receiver clips, until its gain is lowered.
    pub adc_full_scale_dbm: f64,
    /// The RMS phase error between a transmit and a receive oscillator.
    pub phase_noise_rad: f64,
    /// The corner frequency of that noise.
    pub phase_noise_bandwidth_hz: f64,
    /// Which channels share an oscillator.
    pub oscillators: Oscillators,
    /// How far the transmit oscillators are from the receive ones.
    pub frequency_offset_hz: f64,
    /// Each converter's DC offset, against its full scale.
    pub dc_offset_db: f64,
    /// The mirror image that each mixer's IQ imbalance makes, against the signal.
    pub image_db: f64,
    /// Each channel's gain is off by up to this much. Unless it is zero, its phase is random too.
    pub gain_error_db: f64,
    /// The delay from transmit to receive is drawn between half of this and all of it.
    pub delay_samples: f64,
    /// The law of the tags' channels.
    pub fading: Fading,
    /// For Rician fading: the direct path against the scattered ones.
    pub rician_k_db: f64,
    /// For Nakagami fading: m, to the nearest half.
    pub nakagami_m: f64,
    /// The largest Doppler shift on each hop.
    pub doppler_hz: f64,
    /// A block tag's clock is off by up to this much.
    pub clock_ppm: f64,
    /// The RMS error with which a block tag starts each block.
    pub start_jitter_us: f64,
    /// The tags' rectifier.
    pub rectifier: Rectifier,
    /// How long a full capacitor runs a tag.
    pub storage_us: f64,
    /// Whether block tags fall silent when their capacitor is empty.
    pub tags_need_power: bool,
    /// Whether a silent block tag rests in the state -1, rather than reflecting nothing.
    pub tags_rest: bool,
    /// How much of the step between a Gen2 tag's two states is lost for every 10 dB of power that
    /// it gets beyond its need.
    pub reflection_droop_db: f64,
    /// How far that step turns meanwhile.
    pub reflection_turn_rad: f64,
    /// A foreign carrier's mean power on each receive antenna.
    pub foreign_dbm: f64,
    /// Its distance from our carrier.
    pub foreign_offset_hz: f64,
}

/// A level that is off, yet can be written in JSON.
const OFF_DB: f64 = -300.0;

impl Default for Impairments {
    fn default() -> Self {
        Self {
            leakage_db: -45.0,
            echo_db: OFF_DB,
            drift_db: OFF_DB,
            converter_bits: 0,
            adc_full_scale_dbm: -2.0,
            phase_noise_rad: 0.0,
            phase_noise_bandwidth_hz: 50e3,
            oscillators: Oscillators::Shared,
            frequency_offset_hz: 0.0,
            dc_offset_db: OFF_DB,
            image_db: OFF_DB,
            gain_error_db: 0.0,
            delay_samples: 0.0,
            fading: Fading::Rayleigh,
            rician_k_db: 6.0,
            nakagami_m: 2.0,
            doppler_hz: 0.0,
            clock_ppm: 0.0,
            start_jitter_us: 0.0,
            rectifier: Rectifier::Linear,
            storage_us: 1000.0,
            tags_need_power: false,
            tags_rest: false,
            reflection_droop_db: 0.0,
            reflection_turn_rad: 0.0,
            foreign_dbm: OFF_DB,
            foreign_offset_hz: 31e3,
        }
    }
}

impl Impairments {
    /// A 12-bit radio with two oscillators, and tags that move and need power.
    pub fn realistic() -> Self {
        Self {
            echo_db: -30.0,
            drift_db: -40.0,
            converter_bits: 12,
            phase_noise_rad: 5e-3,
            frequency_offset_hz: 5.0,
            dc_offset_db: -40.0,
            image_db: -40.0,
            gain_error_db: 1.0,
            delay_samples: 40.0,
            doppler_hz: 3.0,
            clock_ppm: 100.0,
            start_jitter_us: 0.1,
            rectifier: Rectifier::NonLinear,
            tags_need_power: true,
            tags_rest: true,
            reflection_droop_db: 3.0,
            reflection_turn_rad: 0.2,
            ..Self::default()
        }
    }
}

/// The amplitude that a level in decibels stands for; exactly zero for one that is off.
pub(super) fn amplitude(db: f64) -> f64 {
    if db > OFF_DB { 10f64.powf(db / 20.0) } else { 0.0 }
}
