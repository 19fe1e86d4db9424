//! Runs that go wrong: a radio that stays away, a lead that it cannot hold, outputs that cannot open.

mod common;

use std::fs;
use std::process::Command;

use common::*;
use serde_json::Value;

/// The summary of a run that must end with exit code 1, and its last words.
#[track_caller]
fn failed(command: &mut Command) -> (Value, String) {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(1), "{message}");
    (serde_json::from_slice(&output.stdout).expect("no summary was printed"), message)
}

fn fault(kind: &str, lasts_s: f64) -> String {
    format!("sim.faults=[{{kind='{kind}',at_s=0.2,lasts_s={lasts_s}}}]")
}

/// A tenth of the default sample rate, so that a minute of outage is quick to simulate.
const LIGHT: &str = "radio.sample_rate_hz=2e5 link.samples_per_symbol=2";

#[test]
fn a_radio_that_stays_away_ends_the_run_with_its_summary() {
    for kind in ["stall", "unplug"] {
        let arguments = format!("--duration 1 {LIGHT} {}", fault(kind, 1000.0));
        let (summary, message) = failed(&mut fast_run(&arguments));
        assert!(message.contains("did not come back within 60 s"), "{message}");
        assert!(summary["failures"][0].as_str().unwrap().contains("did not come back"));
        assert!((1.0..200.0).contains(&number(&summary["restarts"])), "{summary}");
        assert_delivered(&summary, 90.0);
    }
}

#[test]
fn the_retry_limit_also_holds_against_the_wall_clock() {
    let mut command = scatterbeam("run --json --duration 1 --set radio.retry_limit_s=0.5 --set");
    let (summary, message) = failed(command.arg(fault("stall", 1000.0)));
    assert!(message.contains("did not come back within 0.5 s"), "{message}");
    assert!((1.0..30.0).contains(&number(&summary["restarts"])), "{summary}");
}

#[test]
fn a_long_stall_is_waited_out_with_few_restarts() {
    let summary = json(&mut fast_run(&format!("--duration 8 {LIGHT} {}", fault("stall", 5.0))));
    assert!(number(&summary["restarts"]) < 40.0, "{summary}");
    // Of the 2.8 s after the stall, back-off may cost one second.
    assert_delivered(&summary, 500.0 * 1.8);
}

#[test]
fn no_tag_stays_heard_while_the_receiver_is_dead() {
    for link in ["", "link.protocol=gen2 tags=[{},{}]", "gen2-inventory"] {
        for kind in ["nan", "stall"] {
            let arguments = format!("{link} --duration 0.7 radio.retry_limit_s=0.6");
            let output = fast_run(&format!("{arguments} {}", fault(kind, 100.0))).output().unwrap();
            let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
            assert!(most(&of_tags(&summary, "/frames_ok")) > 0.0, "{summary}");
            let tags = summary["tags"].as_array().unwrap();
            assert!(tags.iter().all(|tag| tag["presence"] == "gone"), "{link} {kind}: {summary}");
        }
    }
}

#[test]
fn a_lead_longer_than_the_radios_queue_is_shortened_with_a_warning() {
    let output = fast_run("--duration 0.5 radio.tx_lead_us=300e3").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("radio.tx_lead_us"));
    assert_delivered(&serde_json::from_slice(&output.stdout).unwrap(), 400.0);
}

#[test]
fn a_run_that_cannot_begin_leaves_the_files_as_they_were() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &str| {
        let mut command = fast_run(&format!("--blocks 5 {arguments}"));
        command.current_dir(&folder);
        command
    };
    let unplugged = "sim.faults=[{kind='unplug',at_s=0,lasts_s=9}]";
    assert_refused(&mut run("--record take --events nowhere/log"), "cannot write events");
    assert!(!run(&format!("--record take {unplugged}")).output().unwrap().status.success());
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);

    json(&mut run("--record take --events log"));
    let read = |name| fs::read(folder.path().join(name)).unwrap();
    let (log, data) = (read("log"), read("take.sigmf-data"));
    assert_refused(&mut run("--record take --events log"), "exists already");
    assert_refused(&mut run("--record take --overwrite --events nowhere/log"), "cannot write");
    assert!(read("log") == log && read("take.sigmf-data") == data);
}
