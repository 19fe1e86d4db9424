//! `[sim.impairments]`: changes to single effects of the simulator's profile.

use scatterbeam_core::params::{Problem, within};
use scatterbeam_hal::sim::Impairments;
use toml::{Table, Value};

use super::load::deserialise;
use super::{Profile, Sim};

const SECTION: &str = "sim.impairments";

impl Sim {
    /// The profile's effects, with the config's changes.
    pub fn impairments(&self) -> Result<Impairments, Problem> {
        let profile = match self.profile {
            Profile::Ideal => Impairments::default(),
            Profile::Realistic => Impairments::realistic(),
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
    ];
    ranges
        .into_iter()
        .try_for_each(|(key, value, range)| within(&format!("{SECTION}.{key}"), value, range))
}
