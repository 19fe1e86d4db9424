//! The doctor names what the simulated room was given, and nothing else.

mod common;

use std::collections::BTreeSet;

use common::{number, scatterbeam};
use serde_json::Value;

/// Each effect by the kind of its finding, and the key and values that turn it off and on.
const EFFECTS: [(&str, &str, f64, f64); 7] = [
    ("motion", "walker_db", -300.0, -60.0),
    ("mains_flicker", "lamp_db", -300.0, -70.0),
    ("ballast", "ballast_db", -300.0, -85.0),
    ("foreign_reader", "neighbour_dbm", -300.0, -50.0),
    ("foreign_carrier", "foreign_dbm", -300.0, -45.0),
    ("frequency_offset", "frequency_offset_hz", 0.0, -5000.0),
    ("compression", "amplifier_saturation_dbm", 300.0, 35.0),
];

struct Report(Vec<Value>);

impl Report {
    /// Every stage must pass but the last, which is the links' to answer for, and the noise floor
    /// where a foreign carrier lies in the tags' band.
    fn of(profile: &str, antennas: usize, seed: usize, more: &str) -> Self {
        let line = format!(
            "doctor --json --seed {seed} --set sim.profile={profile} \
             --set radio.tx_antennas={antennas} --set radio.rx_antennas={antennas} {more}"
        );
        let output = scatterbeam(&line).output().unwrap();
        let report: Value = serde_json::from_slice(&output.stdout).expect(&line);
        let stages = report["stages"].as_array().unwrap().clone();
        for stage in stages.iter().filter(|stage| stage["name"] != "tags") {
            let is_jammed = stage["name"] == "noise" && more.contains("foreign_dbm=-45");
            assert_eq!(stage["status"], if is_jammed { "fail" } else { "pass" }, "{line}: {stage}");
        }
        Self(stages)
    }

    fn in_room(antennas: usize, seed: usize, is_on: impl Fn(&str) -> bool, more: &str) -> Self {
        let keys = EFFECTS.map(|(kind, key, off, on)| {
            format!("--set sim.impairments.{key}={}", if is_on(kind) { on } else { off })
        });
        Self::of("room", antennas, seed, &format!("{} {more}", keys.join(" ")))
    }

    fn findings(&self) -> impl Iterator<Item = &Value> {
        self.0.iter().flat_map(|stage| stage["findings"].as_array().unwrap())
    }

    fn kinds(&self) -> BTreeSet<&str> {
        self.findings().map(|finding| finding["kind"].as_str().unwrap()).collect()
    }

    fn figure(&self, kind: &str, name: &str) -> &Value {
        &self.findings().find(|finding| finding["kind"] == kind).unwrap()["figures"][name]
    }
}

#[test]
fn nothing_is_named_in_a_quiet_room_at_any_carrier_offset() {
    let carrier = |hz| format!("--set radio.carrier_offset_hz={hz}");
    for report in [
        Report::of("ideal", 2, 1, ""),
        Report::of("realistic", 2, 2, &carrier(0.0)),
        Report::of("realistic", 1, 3, &carrier(130e3)),
        Report::in_room(2, 4, |_| false, &carrier(-40e3)),
        // One of these ADCs rests between two steps, and shows 24 dB less noise than the other.
        Report::in_room(2, 21, |_| false, ""),
        Report::in_room(1, 5, |_| false, ""),
    ] {
        assert_eq!(report.kinds(), BTreeSet::new());
    }
}

#[test]
fn each_effect_alone_is_named() {
    for (seed, (kind, ..)) in EFFECTS.into_iter().enumerate() {
        let report = Report::in_room(1 + seed % 2, seed, |one| one == kind, "");
        assert_eq!(report.kinds(), BTreeSet::from([kind]));
    }
}

#[test]
fn all_together_are_named_with_their_sizes() {
    for (antennas, mains_hz) in [(1, 50.0), (2, 60.0)] {
        let pinned = ["spread=0", "gain_error_db=0", &format!("mains_hz={mains_hz}")]
            .map(|key| format!("--set sim.impairments.{key}"))
            .join(" ");
        let report = Report::in_room(antennas, 7, |_| true, &pinned);
        assert_eq!(report.kinds(), EFFECTS.map(|effect| effect.0).into());
        // Rapp's law with p = 2, at 2 dB under saturation.
        let compression_db = 5.0 * (1.0 + 10f64.powf(-0.4)).log10();
        for (kind, name, expected, within) in [
            ("motion", "path_db", -60.0, 2.5),
            ("motion", "doppler_hz", 6.0, 0.7),
            ("mains_flicker", "frequency_hz", 2.0 * mains_hz, 0.1),
            // The fundamental of a path that is on for 60 % of the time is 7.4 dB under it.
            ("mains_flicker", "path_db", -77.4, 2.5),
            ("ballast", "path_db", -85.0, 2.5),
            ("foreign_reader", "offset_hz", -500e3, 10e3),
            ("foreign_carrier", "offset_hz", 31e3, 250.0),
            ("frequency_offset", "offset_hz", -5000.0, 5.0),
            ("frequency_offset", "offset_ppm", -5000.0 / 915.0, 0.01),
            ("compression", "compression_db", compression_db, 0.25),
        ] {
            let found = number(report.figure(kind, name));
            assert!((found - expected).abs() < within, "{kind}: {name} is {found}");
        }
        let tones = report.figure("ballast", "offsets_hz").as_array().unwrap();
        let mut multiples: Vec<_> = tones.iter().map(|hz| (number(hz) / 5e3).round()).collect();
        multiples.sort_by(f64::total_cmp);
        assert_eq!(multiples, [9.0, 18.0], "45 and 90 kHz");
    }
}

#[test]
fn the_channels_that_share_an_oscillator_are_reported() {
    let report = Report::of("realistic", 4, 1, "--set sim.impairments.oscillators=pairs");
    assert_eq!(report.0.last().unwrap()["figures"]["channels_per_oscillator"], 2);
}
