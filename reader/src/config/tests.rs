use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn parse(text: &str, changes: &[&str]) -> scatterbeam_core::Result<Config> {
    Config::parse("lab.toml", text, &changes.iter().map(ToString::to_string).collect::<Vec<_>>())
}

#[track_caller]
fn assert_refused(text: &str, changes: &[&str], words: &[&str]) {
    let message = parse(text, changes).unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn the_paper_preset_spells_out_the_defaults() {
    assert_eq!(Config::load(Some("paper"), &[]).unwrap(), Config::load(None, &[]).unwrap());
}

#[test]
fn every_preset_is_built_in_and_survives_being_saved() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/configs");
    assert_eq!(std::fs::read_dir(folder).unwrap().count(), presets::ALL.len());
    for (name, _) in presets::ALL {
        let config = Config::load(Some(name), &[]).unwrap();
        let saved = parse(&config.to_toml().unwrap(), &[]).unwrap();
        assert_eq!(saved, Config { version: Some(VERSION), ..config });
    }
}

#[test]
fn a_value_means_the_same_however_it_is_spelled() {
    let plain = parse(
        "radio.frequency_hz = 868e6\nreceiver.detector = 'zf'\n[[tags]]\nconsumption_w = 3.3e-6",
        &[],
    )
    .unwrap();
    for (frequency, power) in
        [("868000000", "'3.3 µW'"), ("'868 MHz'", "'3300nW'"), ("' 0.868 ghz'", "'3.3e-6'")]
    {
        let text = format!(
            "radio.frequency_hz\t= {frequency}\nreceiver.detector = 'ZF'\n[[tags]]\nconsumption_w = {power}"
        );
        assert_eq!(parse(&text, &[]).unwrap(), plain);
    }
    assert_eq!(parse("", &["radio.tx_power_w=30 dBm"]).unwrap().radio.tx_power_w, 1.0);
}

#[test]
fn set_reaches_into_lists_and_adds_to_them() {
    let changes = [
        "tags.0.distance_m=5",
        "tags.2.id=3000E2",
        "beam.weights=1,1,2",
        "sim.tags.1.distance_m=9",
    ];
    let config = parse("", &changes).unwrap();
    assert_eq!(
        config.tags.iter().map(|tag| tag.id.as_str()).collect::<Vec<_>>(),
        ["near", "far", "3000E2"]
    );
    assert_eq!((config.tags[0].distance_m, config.tags[1].distance_m), (Some(5.0), Some(6.0)));
    assert_eq!(config.simulated_distances_m(1), (9.0, 9.0));
    assert_eq!(config.params().weights(), [0.25, 0.25, 0.5]);
}

#[test]
fn a_slip_gets_its_line_and_its_likely_meaning() {
    assert_refused(
        "[radio]\n\nfrequncy_hz = 1",
        &[],
        &["lab.toml, line 3", "did you mean `frequency_hz`"],
    );
    assert_refused("[radio]\nfrequency_hz = 915", &[], &["line 2", "\"915 MHz\""]);
    assert_refused("[radio]\nfrequency_hz = 915 MHz", &[], &["line 2", "\"915 MHz\""]);
    assert_refused("[[tags]]\n[[tags]]\ndistance_m = 4,5", &[], &["line 3", "did you mean 4.5"]);
    assert_refused("[[tags]]\n[[tags]]\ndistance_m = -1", &[], &["line 3", "tags.1.distance_m"]);
    assert_refused("[beam]\nmode = 'adaptve'", &[], &["line 2", "did you mean `adaptive`"]);
    assert_refused(
        "",
        &["tags.0.reflection=0,5"],
        &["--set tags.0.reflection", "did you mean 0.5"],
    );
    assert_refused("", &["radio.tx_antennas"], &["--set", "section.key=value"]);
    assert_refused("version = 2", &[], &["newer scatterbeam"]);
}

#[test]
fn an_impossible_set_up_is_refused_with_the_reason() {
    assert_refused(
        "",
        &["receiver.detector=zf", "radio.rx_antennas=1"],
        &["2 tags but 1 antennas"],
    );
    assert_refused("", &["beam.weights=[1]"], &["1 weights for 2 tags"]);
    assert_refused("", &["beam.weights=[0,0]"], &["all zero"]);
    assert_refused("", &["beam.weights=[nan,1]"], &["finite"]);
    assert_refused("", &["tags.1.slot=0"], &["belongs to \"near\""]);
    assert_refused("", &["radio.tx_antennas=33"], &["1 to 32"]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_preset_never_panics(at in 0..1500usize, cut in 0..8usize, junk in "[\\PC\n=,.\\[\\]\"]{0,6}") {
        let mut text: Vec<char> = presets::ALL[0].1.chars().collect();
        let at = at % (text.len() - cut);
        text.splice(at..at + cut, junk.chars());
        if let Err(error) = parse(&String::from_iter(text), &[]) {
            prop_assert!(matches!(error, scatterbeam_core::Error::Input(_)));
        }
    }
}
