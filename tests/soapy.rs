//! Real radios, as far as they can be checked without one. `hardware-in-loop/run --virtual` does
//! the rest.

mod common;

use common::{assert_refused, json, number, scatterbeam};

#[test]
fn the_band_and_the_power_limit_bind() {
    for (arguments, words) in [
        ("b210-865 --set radio.frequency_hz=915e6", "outside radio.band_hz; use 865 to 868 MHz"),
        ("limesdr --set radio.tx_power_w=1", "over radio.power_limit_w"),
        ("bladerf --set radio.antenna_peak_w=1", "over radio.power_limit_w"),
        ("x310 --set radio.rx_channels=[1,1]", "channel 1 is listed twice"),
        ("n310 --set radio.tx_channels=[0]", "1 channels for 4 antennas"),
    ] {
        assert_refused(&mut scatterbeam(&format!("run {arguments}")), words);
    }
}

#[cfg(not(feature = "soapy"))]
#[test]
fn a_build_without_radios_says_how_to_get_them() {
    for command in ["run b210 --transmit", "doctor b210"] {
        assert_refused(&mut scatterbeam(command), "--features soapy");
    }
}

#[cfg(feature = "soapy")]
#[test]
fn nothing_is_opened_without_leave_a_band_and_a_limit() {
    let run = "run --set radio.backend=soapy --set radio.args=driver=absent";
    let band = "--transmit --set radio.band_hz=[902e6,928e6]";
    for (more, words) in [
        ("", "--transmit"),
        ("--transmit", "radio.band_hz"),
        (band, "radio.power_limit_w"),
        (&format!("{band} --set radio.power_limit_w=2"), "\"absent\" is not installed"),
    ] {
        assert_refused(&mut scatterbeam(&format!("{run} {more}")), words);
    }
}

#[test]
fn the_doctor_measures_what_the_simulator_was_given() {
    let report =
        json(&mut scatterbeam("doctor --json --set sim.noise_dbm=-93 --set sim.latency_us=3000"));
    let stages = report["stages"].as_array().unwrap();
    assert!(stages.iter().all(|stage| stage["status"] == "pass"), "{report}");
    let figure = |name| stages.iter().find_map(|stage| stage["figures"].get(name)).unwrap();
    assert!((3000.0..4200.0).contains(&number(figure("latency_us"))));
    assert!((number(&figure("noise_dbm")[2]) + 93.0).abs() < 1.5);
    assert!((number(&figure("leakage_db")[1][3]) + 45.0).abs() < 0.1);
    assert_eq!(figure("delay_samples"), 0);
}

#[test]
fn the_doctor_names_a_tag_that_is_not_there() {
    let output = scatterbeam("doctor --set sim.tags.1.id=other").output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.code() == Some(1) && text.contains("FAIL: not heard well: far;"),
        "{text}"
    );
}
