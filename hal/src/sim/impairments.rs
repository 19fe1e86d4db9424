//! The ways in which the simulation may fall short of the paper's, and the size of each.

use scatterbeam_dsp::oscillator::Oscillators;
use scatterbeam_dsp::rectifier::Rectifier;
use serde::{Deserialize, Serialize};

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
    /// A direct ray and those by way of reflectors, from where everything stands. Over many seeds
    /// this is Rician.
    Geometric,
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
    /// For Rician and geometric fading: the direct path against the scattered ones.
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
    /// How far sizes vary with the seed. At 1, levels are within 3 dB of what is stated here and
    /// other sizes within 20 %; at 0 they are exact.
    pub spread: f64,
    /// The gain of each of the reader's antennas towards a tag.
    pub antenna_gain_dbi: f64,
    /// Between neighbouring antennas of an array.
    pub antenna_spacing_m: f64,
    /// The cut-off of the 33-tap filter of each converter, as a share of the sample rate.
    pub filter_cutoff: f64,
    /// Each transmit oscillator's leakage, against full scale; left out, `dc_offset_db`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oscillator_leak_db: Option<f64>,
    /// Each synthesiser's phase noise inside the corner frequency. It adds to `phase_noise_rad`.
    pub phase_noise_dbc_hz: f64,
    /// Whether the receive sample clock is off by the same share as the frequency, as between two
    /// radios without a shared reference.
    pub sample_clock_drifts: bool,
    /// Each transmitter's white noise, against its full scale.
    pub tx_noise_dbfs_hz: f64,
    /// The most that a transmit amplifier gives.
    pub amplifier_saturation_dbm: f64,
    /// How far it turns the phase when it gives that.
    pub amplifier_turn_rad: f64,
    /// A receiver's third-order intercept, over its full scale.
    pub intercept_db: f64,
    /// The first of five echoes of the leakage, 10 to 180 ns late, against the leakage.
    pub wall_echo_db: f64,
    /// The path from a transmit to a receive antenna by way of a person who walks.
    pub walker_db: f64,
    /// Its Doppler shift.
    pub walker_doppler_hz: f64,
    /// The path by way of a lamp, which is there only while the lamp conducts.
    pub lamp_db: f64,
    /// How long its gas takes to strike, and to go out. Zero switches it within a sample.
    pub lamp_edge_us: f64,
    /// The frequency of the mains; left out, 50 Hz, or with a `spread` 50 or 60 Hz by the seed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mains_hz: Option<f64>,
    /// The path by way of a lamp on an electronic ballast, in its two tones together.
    pub ballast_db: f64,
    /// The lower tone. The other is at twice this.
    pub ballast_hz: f64,
    /// How far the lower tone wanders each way.
    pub ballast_wander_hz: f64,
    /// The carrier of a second reader, which sends commands, on each receive antenna.
    pub neighbour_dbm: f64,
    /// Its distance from our carrier.
    pub neighbour_offset_hz: f64,
    /// Its phase noise, out to 150 kHz.
    pub neighbour_phase_noise_dbc_hz: f64,
    /// With geometric channels: the speed at which a tag without a velocity of its own goes to and
    /// fro over a metre.
    pub tag_speed_mps: f64,
    /// A tag's true reflection and efficiency are each off by up to this much.
    pub tag_error_db: f64,
    /// A tag's comparator switches at this share of the envelope's mean. Zero gives tags a perfect
    /// detector instead.
    pub slicer_threshold: f64,
    /// The time constant of that mean in a block tag.
    pub block_slicer_mean_us: f64,
    /// The same in a Gen2 tag.
    pub gen2_slicer_mean_us: f64,
    /// The comparator's noise, as the power of a carrier whose amplitude is its RMS.
    pub slicer_noise_dbm: f64,
    /// How long a full capacitor runs a Gen2 tag; left out, `storage_us`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gen2_storage_us: Option<f64>,
    /// How long a Gen2 tag must have had power before it listens.
    pub gen2_start_us: f64,
    /// How far a block tag's clock moves for every 10 dB of power that it gets beyond its need.
    pub clock_pull_ppm: f64,
    /// The same for a Gen2 tag, whose clock stays within the standard's tolerance.
    pub blf_pull_percent: f64,
    /// How far a Gen2 tag's clock drifts from the start of a reply to its end.
    pub blf_drift_percent: f64,
    /// How far the duty cycle of its subcarrier is from 50 %.
    pub duty_error_percent: f64,
    /// Whether the reader's Gen2 commands are held against the standard's limits.
    pub check_timing: bool,
}

/// A level that is off, yet can be written in JSON.
pub(super) const OFF_DB: f64 = -300.0;

/// The amplitude that a level in decibels stands for; exactly zero for one that is off.
pub(super) fn amplitude(db: f64) -> f64 {
    if db > OFF_DB { 10f64.powf(db / 20.0) } else { 0.0 }
}
