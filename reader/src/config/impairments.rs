//! `[sim.impairments]`: changes to single effects of the simulator's profile.

use scatterbeam_core::params::{Problem, within};
use scatterbeam_hal::sim::{Fading, Impairments};
use toml::{Table, Value};

use super::load::deserialise;
use super::tags::MAX_SPEED_MPS;
use super::{Profile, Sim};

const SECTION: &str = "sim.impairments";

impl Sim {
    /// The profile's effects, with the config's changes.
    pub fn impairments(&self) -> Result<Impairments, Problem> {
        let profile = match self.profile {
            Profile::Ideal => Impairments::default(),
            Profile::Realistic => Impairments::realistic(),
            Profile::Room => Impairments::room(),
        };
        let mut table = Table::try_from(profile).map_err(|error| Problem::new(SECTION, error))?;
        table.extend(self.impairments.clone());
        let model = deserialise(Value::Table(table)).map_err(|problem| {
            Problem::new(format!("{SECTION}.{}", problem.key), problem.message)
        })?;
        check(&model)?;
        Ok(model)
    }
}

fn check(model: &Impairments) -> Result<(), Problem> {
    const OFF: f64 = f64::NEG_INFINITY;
    let ranges = [
        ("leakage_db", model.leakage_db, -150.0..=0.0),
        ("echo_db", model.echo_db, OFF..=0.0),
        ("drift_db", model.drift_db, OFF..=0.0),
        ("converter_bits", model.converter_bits.into(), 0.0..=22.0),
        ("adc_full_scale_dbm", model.adc_full_scale_dbm, -100.0..=50.0),
        ("phase_noise_rad", model.phase_noise_rad, 0.0..=0.5),
        ("phase_noise_bandwidth_hz", model.phase_noise_bandwidth_hz, 1.0..=1e9),
        ("frequency_offset_hz", model.frequency_offset_hz, -1e5..=1e5),
        ("dc_offset_db", model.dc_offset_db, OFF..=0.0),
        ("image_db", model.image_db, OFF..=0.0),
        ("gain_error_db", model.gain_error_db, 0.0..=20.0),
        ("delay_samples", model.delay_samples, 0.0..=1e4),
        ("rician_k_db", model.rician_k_db, -100.0..=100.0),
        ("nakagami_m", model.nakagami_m, 0.5..=16.0),
        ("doppler_hz", model.doppler_hz, 0.0..=1e3),
        ("clock_ppm", model.clock_ppm, 0.0..=1e5),
        ("start_jitter_us", model.start_jitter_us, 0.0..=100.0),
        ("storage_us", model.storage_us, 0.0..=1e9),
        ("reflection_droop_db", model.reflection_droop_db, 0.0..=20.0),
        ("reflection_turn_rad", model.reflection_turn_rad, -3.0..=3.0),
        ("foreign_dbm", model.foreign_dbm, OFF..=30.0),
        ("foreign_offset_hz", model.foreign_offset_hz, -1e9..=1e9),
        ("spread", model.spread, 0.0..=3.0),
        ("antenna_gain_dbi", model.antenna_gain_dbi, -30.0..=30.0),
        ("antenna_spacing_m", model.antenna_spacing_m, 0.001..=10.0),
        ("filter_cutoff", model.filter_cutoff, 0.0..=0.5),
        ("oscillator_leak_db", model.oscillator_leak_db.unwrap_or(OFF), OFF..=0.0),
        ("phase_noise_dbc_hz", model.phase_noise_dbc_hz, OFF..=-70.0),
        ("tx_noise_dbfs_hz", model.tx_noise_dbfs_hz, OFF..=-80.0),
        ("amplifier_saturation_dbm", model.amplifier_saturation_dbm, OFF..=300.0),
        ("amplifier_turn_rad", model.amplifier_turn_rad, -0.8..=0.8),
        ("intercept_db", model.intercept_db, OFF..=300.0),
        ("wall_echo_db", model.wall_echo_db, OFF..=10.0),
        ("walker_db", model.walker_db, OFF..=0.0),
        ("walker_doppler_hz", model.walker_doppler_hz, 0.0..=300.0),
        ("lamp_db", model.lamp_db, OFF..=0.0),
        ("lamp_edge_us", model.lamp_edge_us, 0.0..=1e3),
        ("mains_hz", model.mains_hz.unwrap_or(50.0), 10.0..=1e3),
        ("ballast_db", model.ballast_db, OFF..=0.0),
        ("ballast_hz", model.ballast_hz, 1e3..=1e6),
        ("ballast_wander_hz", model.ballast_wander_hz, 0.0..=1e4),
        ("neighbour_dbm", model.neighbour_dbm, OFF..=30.0),
        ("neighbour_offset_hz", model.neighbour_offset_hz, -1e9..=1e9),
        ("neighbour_phase_noise_dbc_hz", model.neighbour_phase_noise_dbc_hz, OFF..=-70.0),
        ("tag_speed_mps", model.tag_speed_mps, 0.0..=MAX_SPEED_MPS),
        ("tag_error_db", model.tag_error_db, 0.0..=20.0),
        ("slicer_threshold", model.slicer_threshold, 0.0..=1.0),
        ("block_slicer_mean_us", model.block_slicer_mean_us, 0.01..=1e6),
        ("gen2_slicer_mean_us", model.gen2_slicer_mean_us, 0.01..=1e6),
        ("slicer_noise_dbm", model.slicer_noise_dbm, OFF..=30.0),
        ("gen2_storage_us", model.gen2_storage_us.unwrap_or(0.0), 0.0..=1e9),
        ("gen2_start_us", model.gen2_start_us, 0.0..=1e6),
        ("clock_pull_ppm", model.clock_pull_ppm, 0.0..=1e4),
        ("blf_pull_percent", model.blf_pull_percent, 0.0..=20.0),
        ("blf_drift_percent", model.blf_drift_percent, 0.0..=20.0),
        ("duty_error_percent", model.duty_error_percent, 0.0..=25.0),
    ];
    if model.tag_speed_mps > 0.0 && model.fading != Fading::Geometric {
        let message = "only geometric channels follow a tag's motion; set sim.profile = \"room\" \
                       and leave out sim.impairments.fading, or use doppler_hz instead";
        return Err(Problem::new(format!("{SECTION}.tag_speed_mps"), message));
    }
    ranges
        .into_iter()
        .try_for_each(|(key, value, range)| within(&format!("{SECTION}.{key}"), value, range))
}
