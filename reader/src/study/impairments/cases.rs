//! The rows of `study impairments`, and the config of each.

use std::sync::LazyLock;

use scatterbeam_core::{Error, Result};

use crate::config::{Backend, Config, Protocol};

/// Each case's name, and its changes to `[sim.impairments]`. Other keys have their whole path.
const ALONE: [(&str, &str); 16] = [
    ("none", ""),
    ("echoes and drift", "echo_db=-30 drift_db=-40"),
    ("12-bit converters", "converter_bits=12"),
    ("phase noise", "phase_noise_rad=5e-3"),
    (
        "phase noise, separate oscillators",
        "phase_noise_rad=5e-3 oscillators=pairs receiver.oscillators=pairs",
    ),
    ("the same, reader not told", "phase_noise_rad=5e-3 oscillators=pairs"),
    ("frequency offset", "frequency_offset_hz=5"),
    ("DC offset and IQ imbalance", "dc_offset_db=-40 image_db=-40"),
    ("gains, phases and delay", "gain_error_db=1 delay_samples=40"),
    ("Doppler", "doppler_hz=3"),
    ("Doppler, Rician", "doppler_hz=3 fading=rician"),
    ("Doppler, Nakagami", "doppler_hz=3 fading=nakagami"),
    ("tag clocks and jitter", "clock_ppm=100 start_jitter_us=0.1"),
    ("tags that rest", "tags_rest=true"),
    ("rectifier and capacitor", "rectifier=non-linear tags_need_power=true"),
    ("foreign carrier at -50 dBm", "foreign_dbm=-50"),
];
const TOGETHER: [(&str, &str); 4] = [
    ("realistic", ""),
    ("realistic, separate oscillators", "oscillators=pairs receiver.oscillators=pairs"),
    ("realistic, foreign carrier", "foreign_dbm=-50"),
    ("everything", "foreign_dbm=-50 oscillators=pairs receiver.oscillators=pairs"),
];

/// Each effect of `room`, and the changes that turn it off. Its row turns off all the others.
const ROOM_EFFECTS: [(&str, &str); 17] = [
    ("bare room", ""),
    ("moving reflectors", "doppler_hz=0"),
    ("converters and their filters", "filter_cutoff=0 delay_samples=0 converter_bits=0"),
    ("mixers", "image_db=-300 oscillator_leak_db=-300 dc_offset_db=-300"),
    ("synthesiser phase noise", "phase_noise_dbc_hz=-300"),
    ("transmit noise", "tx_noise_dbfs_hz=-300"),
    ("amplifier", "amplifier_saturation_dbm=-300"),
    ("receiver's intercept", "intercept_db=-300"),
    ("wall echoes", "wall_echo_db=-300"),
    ("walker", "walker_db=-300"),
    ("lamp", "lamp_db=-300"),
    ("ballast", "ballast_db=-300"),
    ("second reader", "neighbour_dbm=-300"),
    ("tag's slicer", "slicer_threshold=0"),
    ("tag's reflection and efficiency", "tag_error_db=0"),
    (
        "tag's clock",
        "clock_ppm=0 start_jitter_us=0 clock_pull_ppm=0 \
      blf_pull_percent=0 blf_drift_percent=0 duty_error_percent=0",
    ),
    (GEN2_ONLY, "gen2_storage_us=1000 gen2_start_us=0"),
];
/// The effect that block tags do not have.
const GEN2_ONLY: &str = "tag's storage and start";
/// The whole of `room`, as it is and with what it leaves out.
const ROOMS: [(&str, &str); 6] = [
    ("room", ""),
    ("room, tags at 0.5 m/s", "tag_speed_mps=0.5"),
    ("room, frequency offset of 5 kHz", "frequency_offset_hz=5000"),
    ("room, phase noise of -100 dBc/Hz", "phase_noise_dbc_hz=-100"),
    ("room, second reader at -30 dBm", "neighbour_dbm=-30"),
    ("room, separate oscillators", "oscillators=pairs"),
];
/// Two listed Gen2 tags where the block link's stand.
const GEN2: [&str; 2] = ["link.protocol=gen2", "tags=[{distance_m=1.5},{distance_m=3}]"];

pub static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let on_block =
        |profile| move |(name, changes)| Case::new(name, Protocol::Block, profile, changes);
    let mut cases = Vec::from(ALONE.map(on_block("ideal")));
    cases.extend(TOGETHER.map(on_block("realistic")));
    for protocol in [Protocol::Block, Protocol::Gen2] {
        let touches = |name: &&str| protocol == Protocol::Gen2 || *name != GEN2_ONLY;
        for name in ROOM_EFFECTS.map(|effect| effect.0).into_iter().filter(touches) {
            let others = ROOM_EFFECTS.iter().filter(|effect| effect.0 != name);
            let off: Vec<_> = others.map(|effect| effect.1).collect();
            cases.push(Case::new(name, protocol, "room", &off.join(" ")));
        }
        cases.extend(ROOMS.map(|(name, changes)| Case::new(name, protocol, "room", changes)));
    }
    cases
});

pub struct Case {
    pub name: String,
    pub is_in_room: bool,
    protocol: Protocol,
    /// As for `--set`.
    changes: Vec<String>,
}

impl Case {
    fn new(name: &str, protocol: Protocol, profile: &str, changes: &str) -> Self {
        let in_full = |change: &str| {
            let section = if change.starts_with("receiver.") { "" } else { "sim.impairments." };
            format!("{section}{change}")
        };
        let mut changes: Vec<_> = changes.split_whitespace().map(in_full).collect();
        changes.push(format!("sim.profile={profile}"));
        let mut name = name.to_owned();
        if protocol == Protocol::Gen2 {
            changes.extend(GEN2.map(String::from));
            name.insert_str(0, "Gen2: ");
        }
        Self { name, is_in_room: profile == "room", protocol, changes }
    }

    /// Its config, with the `overrides` of `--set`.
    pub fn config(&self, overrides: &[String]) -> Result<Config> {
        let config = Config::load(None, &[&self.changes, overrides].concat())?;
        if config.link.protocol != self.protocol || config.radio.backend != Backend::Sim {
            return Err(Error::input(
                "this study is on the simulator, and each row is of the block link unless its name \
                 says Gen2; leave out link.protocol and radio.backend",
            ));
        }
        Ok(config)
    }
}

#[cfg(test)]
mod tests {
    use scatterbeam_hal::sim::{Fading, Impairments};

    use super::*;

    fn model(profile: &str, changes: &str) -> Impairments {
        let config = Case::new("", Protocol::Block, profile, changes).config(&[]).unwrap();
        config.sim.impairments().unwrap()
    }

    #[test]
    fn the_single_cases_add_up_to_the_realistic_profile() {
        let is_in_profile = |changes: &&str| {
            !["pairs", "fading", "foreign"].iter().any(|word| changes.contains(word))
        };
        let mut all: Vec<_> = ALONE.iter().map(|case| case.1).filter(is_in_profile).collect();
        // The block link has no Gen2 tags to suffer these two.
        all.push("reflection_droop_db=3 reflection_turn_rad=0.2");
        assert_eq!(model("ideal", &all.join(" ")), Impairments::realistic());
    }

    #[test]
    fn every_effect_that_room_adds_has_a_row() {
        let bare = model("room", &ROOM_EFFECTS.map(|effect| effect.1).join(" "));
        // What is left is the geometry, and those effects of `realistic` that have rows above.
        let mut expected = model(
            "ideal",
            "drift_db=-40 gain_error_db=1 tags_rest=true rectifier=non-linear tags_need_power=true \
             reflection_droop_db=3 reflection_turn_rad=0.2 leakage_db=-40 antenna_gain_dbi=6 spread=1 \
             phase_noise_bandwidth_hz=150e3 sample_clock_drifts=true check_timing=true \
             oscillator_leak_db=-300 gen2_storage_us=1000",
        );
        expected.fading = Fading::Geometric;
        assert_eq!(bare, expected);
    }

    #[test]
    fn every_case_loads_and_differs_from_all_others() {
        let configs: Vec<_> = CASES.iter().map(|case| case.config(&[]).unwrap()).collect();
        for (index, (case, config)) in CASES.iter().zip(&configs).enumerate() {
            assert!(!configs[..index].contains(config), "{}", case.name);
            assert!(CASES[..index].iter().all(|other| other.name != case.name), "{}", case.name);
        }
    }
}
