//! `run` as a user meets it.

mod common;

use std::process::{Child, Stdio};

use common::*;
use serde_json::Value;

#[test]
fn the_same_seed_gives_the_same_output_and_another_does_not() {
    let run = |seed| {
        let (mut summary, events) = with_events(&mut fast_run(&format!(
            "--blocks 500 --seed {seed} sim.profile=realistic"
        )));
        summary["wall_seconds"].take();
        (summary, events)
    };
    assert_eq!(run(7), run(7));
    assert_ne!(run(7).1, run(8).1);
}

#[test]
fn the_summary_and_the_events_agree() {
    let (summary, events) = with_events(&mut fast_run("--blocks 400"));
    assert_eq!((number(&summary["signal_seconds"]), number(&events[0]["version"])), (0.32, 1.0));
    for tag in summary["tags"].as_array().unwrap() {
        let bits = of_kind(&events, "frame")
            .filter(|frame| frame["tag"] == tag["id"])
            .map(|frame| 4 * frame["payload"].as_str().unwrap().len());
        assert_eq!(bits.sum::<usize>() as f64 / 0.32, number(&tag["goodput_bps"]));
    }
    assert_delivered(&summary, 400.0);
}

#[test]
fn the_table_keeps_a_tags_name_from_moving_the_cursor() {
    let table = stdout(scatterbeam("run --fast --blocks 10 --set").arg("tags.0.id=Süd\u{1b}[2J"));
    assert!(table.contains("Süd?[2J") && table.contains("simulated radio"), "{table}");
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    for (arguments, words) in [
        ("receiver.detector=zf radio.rx_antennas=1", "zf needs a receive antenna for each tag"),
        ("link.pilot_symbols=120", "the pilots do not fit"),
        ("link.pilot_symbols=7", "use 8"),
        ("link.pilot_power_w=3", "raise radio.antenna_peak_w"),
        ("link.pilot_power_w=9 radio.antenna_peak_w=10", "use up all of radio.tx_power_w"),
        ("sim.impairments.dopler_hz=1", "did you mean `doppler_hz`"),
        ("sim.impairments.doppler_hz=-1", "sim.impairments.doppler_hz"),
        ("papr", "the presets are paper"),
        ("--duration -1", "positive number"),
        ("--events /no/such/folder/events", "cannot write events"),
    ] {
        assert_refused(&mut fast_run(arguments), words);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_under_the_events_is_an_error_after_the_summary() {
    let output = fast_run("--blocks 200 --events /dev/full").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("No space left"));
    assert_delivered(&serde_json::from_slice(&output.stdout).unwrap(), 200.0);
}

/// A real-time run without an end.
struct Live {
    child: Child,
    events: tempfile::NamedTempFile,
}

impl Live {
    fn start() -> Self {
        let events = tempfile::NamedTempFile::new().unwrap();
        let child = scatterbeam("run --json --events")
            .arg(events.path())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        Self { child, events }
    }

    /// Waits until the event log holds these, in this order.
    fn wait_for(&self, texts: &[&str]) {
        wait_until(|| {
            let log = std::fs::read_to_string(self.events.path()).unwrap();
            texts
                .iter()
                .try_fold(log.as_str(), |rest, text| Some(rest.split_once(text)?.1))
                .is_some()
        });
    }

    fn stop(self, signal_name: &str) -> Value {
        signal(&self.child, signal_name);
        let output = self.child.wait_with_output().unwrap();
        assert!(output.status.success());
        serde_json::from_slice(&output.stdout).unwrap()
    }
}

const GOOD_FRAME: &str = r#""tag":"far","crc_ok":true"#;

#[test]
#[cfg(unix)]
fn a_signal_stops_the_reader_cleanly() {
    for name in ["INT", "TERM", "HUP"] {
        let live = Live::start();
        live.wait_for(&[GOOD_FRAME]);
        assert_delivered(&live.stop(name), 1.0);
    }
}

#[test]
#[cfg(unix)]
fn a_stalled_machine_loses_samples_counts_the_loss_and_goes_on() {
    let live = Live::start();
    live.wait_for(&[GOOD_FRAME]);
    signal(&live.child, "STOP");
    std::thread::sleep(std::time::Duration::from_millis(300));
    signal(&live.child, "CONT");
    live.wait_for(&["overflow", GOOD_FRAME]);
    live.wait_for(&["underflow", GOOD_FRAME]);
    let summary = live.stop("INT");
    assert!(number(&summary["overflows"]) >= 1.0 && number(&summary["underflows"]) >= 1.0);
    assert_delivered(&summary, 1.0);
}

#[test]
fn bench_gives_the_same_figures_on_both_profiles() {
    let report = json(&mut scatterbeam("bench --json --milliseconds 1"));
    let [ideal, field] = ["cases", "field_cases"].map(|key| report[key].as_array().unwrap());
    assert_eq!((ideal.len(), field.len()), (3, 4));
    for (ideal, field) in ideal.iter().zip(field) {
        assert!(ideal.as_object().unwrap().keys().eq(field.as_object().unwrap().keys()));
        assert_eq!((&ideal["rx"], &ideal["tags"]), (&field["rx"], &field["tags"]));
    }
}
