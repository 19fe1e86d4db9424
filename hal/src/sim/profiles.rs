//! The sizes of the effects in each profile, and how they vary with the seed.

use rand::RngExt;
use scatterbeam_dsp::oscillator::Oscillators;
use scatterbeam_dsp::rectifier::Rectifier;

use super::Generator;
use super::impairments::{Fading, Impairments, OFF_DB};

/// At a `spread` of 1, a level is within this much of what is stated,
const LEVEL_DB: f64 = 3.0;
/// an amplifier's saturation, which its maker specifies, within this much,
const SATURATION_DB: f64 = 1.0;
/// any other size within this share,
const SIZE_SHARE: f64 = 0.2;
/// and the second reader within the 10 ppm that Gen2 allows it.
const NEIGHBOUR_ERROR_HZ: f64 = 9e3;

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
            spread: 0.0,
            antenna_gain_dbi: 0.0,
            antenna_spacing_m: 0.16,
            filter_cutoff: 0.0,
            oscillator_leak_db: None,
            phase_noise_dbc_hz: OFF_DB,
            sample_clock_drifts: false,
            tx_noise_dbfs_hz: OFF_DB,
            amplifier_saturation_dbm: OFF_DB,
            amplifier_turn_rad: 0.14,
            intercept_db: OFF_DB,
            wall_echo_db: OFF_DB,
            walker_db: OFF_DB,
            walker_doppler_hz: 6.0,
            lamp_db: OFF_DB,
            lamp_edge_us: 10.0,
            mains_hz: None,
            ballast_db: OFF_DB,
            ballast_hz: 45e3,
            ballast_wander_hz: 500.0,
            neighbour_dbm: OFF_DB,
            neighbour_offset_hz: -500e3,
            neighbour_phase_noise_dbc_hz: -110.0,
            tag_speed_mps: 0.0,
            tag_error_db: 0.0,
            slicer_threshold: 0.0,
            block_slicer_mean_us: 20.0,
            gen2_slicer_mean_us: 100.0,
            slicer_noise_dbm: -45.0,
            gen2_storage_us: None,
            gen2_start_us: 0.0,
            clock_pull_ppm: 0.0,
            blf_pull_percent: 0.0,
            blf_drift_percent: 0.0,
            duty_error_percent: 0.0,
            check_timing: false,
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

    /// A laboratory's radio in a room with walls, a person, lamps and another reader next door.
    pub fn room() -> Self {
        Self {
            leakage_db: -40.0,
            echo_db: OFF_DB,
            phase_noise_rad: 0.0,
            phase_noise_bandwidth_hz: 150e3,
            frequency_offset_hz: 0.0,
            dc_offset_db: -45.0,
            image_db: -45.0,
            fading: Fading::Geometric,
            doppler_hz: 0.5,
            spread: 1.0,
            antenna_gain_dbi: 6.0,
            filter_cutoff: 0.42,
            oscillator_leak_db: Some(-50.0),
            phase_noise_dbc_hz: -110.0,
            sample_clock_drifts: true,
            tx_noise_dbfs_hz: -140.0,
            amplifier_saturation_dbm: 35.0,
            intercept_db: 15.0,
            wall_echo_db: -8.0,
            walker_db: -60.0,
            lamp_db: -70.0,
            ballast_db: -85.0,
            // 36 dBm EIRP, less 58 dB over 20 m, 20 dB in two walls and 8 dB off the beams' axes.
            neighbour_dbm: -50.0,
            tag_error_db: 2.0,
            slicer_threshold: 0.7,
            gen2_storage_us: Some(40.0),
            gen2_start_us: 1500.0,
            clock_pull_ppm: 20.0,
            blf_pull_percent: 1.0,
            blf_drift_percent: 2.5,
            duty_error_percent: 5.0,
            check_timing: true,
            ..Self::realistic()
        }
    }

    /// These effects at the sizes of one seed. Each is drawn evenly about its stated size, and
    /// takes its draw whether it is on or off, so that no key changes another's size.
    pub(super) fn drawn(&self, rng: &mut Generator) -> Self {
        let mut model = self.clone();
        let mut draw = |reach: f64| self.spread * reach * rng.random_range(-1.0..=1.0);
        let (mut no_leak, mut no_storage) = (OFF_DB, 0.0);
        let levels = [
            (&mut model.leakage_db, LEVEL_DB),
            (&mut model.dc_offset_db, LEVEL_DB),
            (model.oscillator_leak_db.as_mut().unwrap_or(&mut no_leak), LEVEL_DB),
            (&mut model.image_db, LEVEL_DB),
            (&mut model.phase_noise_dbc_hz, LEVEL_DB),
            (&mut model.tx_noise_dbfs_hz, LEVEL_DB),
            (&mut model.amplifier_saturation_dbm, SATURATION_DB),
            (&mut model.intercept_db, LEVEL_DB),
            (&mut model.wall_echo_db, LEVEL_DB),
            (&mut model.rician_k_db, LEVEL_DB),
            (&mut model.walker_db, LEVEL_DB),
            (&mut model.lamp_db, LEVEL_DB),
            (&mut model.ballast_db, LEVEL_DB),
            (&mut model.neighbour_dbm, LEVEL_DB),
            (&mut model.slicer_noise_dbm, LEVEL_DB),
        ];
        for (level, reach_db) in levels {
            let change_db = draw(reach_db);
            if *level > OFF_DB {
                *level += change_db;
            }
        }
        let sizes = [
            &mut model.phase_noise_bandwidth_hz,
            &mut model.amplifier_turn_rad,
            &mut model.doppler_hz,
            &mut model.walker_doppler_hz,
            &mut model.ballast_hz,
            &mut model.ballast_wander_hz,
            &mut model.block_slicer_mean_us,
            &mut model.gen2_slicer_mean_us,
            model.gen2_storage_us.as_mut().unwrap_or(&mut no_storage),
            &mut model.clock_pull_ppm,
            &mut model.blf_pull_percent,
            &mut model.blf_drift_percent,
            &mut model.duty_error_percent,
        ];
        for size in sizes {
            *size *= 1.0 + draw(SIZE_SHARE);
        }
        model.neighbour_offset_hz += draw(NEIGHBOUR_ERROR_HZ);
        let mains_hz = if draw(1.0) > 0.0 { 60.0 } else { 50.0 };
        model.mains_hz.get_or_insert(mains_hz);
        model
    }
}
