//! `run --record` and `replay`.

mod common;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use common::*;
use serde_json::Value;

fn replay(recording: &Path, arguments: &str) -> Command {
    let mut command = scatterbeam(&format!("replay --json {arguments}"));
    command.arg(recording);
    command
}

fn frames(events: &[Value]) -> Vec<&Value> {
    of_kind(events, "frame").collect()
}

fn part(recording: &Path, ending: &str) -> PathBuf {
    recording.with_extension(format!("sigmf-{ending}"))
}

/// Runs the `sigmf` package's validator with warnings as errors. `tests/run` installs it.
fn assert_valid_sigmf(recording: &Path) {
    let Some(python) = std::env::var_os("SCATTERBEAM_PYTHON") else {
        assert!(
            std::env::var_os("CI").is_none(),
            "SCATTERBEAM_PYTHON must name a Python that has sigmf"
        );
        return skipped("SCATTERBEAM_PYTHON does not name a Python that has sigmf");
    };
    let script = "import sys, sigmf; f = sigmf.sigmffile.fromfile(sys.argv[1]); f.validate(); print(f.read_samples(0, 10).shape)";
    assert_eq!(
        stdout(
            Command::new(python).args(["-W", "error", "-c", script]).arg(part(recording, "meta"))
        )
        .trim(),
        "(10, 4)"
    );
}

const FAULTS: &str = "sim.faults=[{kind='overflow',at_s=0.05,lasts_s=0.01},{kind='underflow',at_s=0.1,lasts_s=0.003},\
                      {kind='unplug',at_s=0.15,lasts_s=0.02},{kind='nan',at_s=0.2,lasts_s=0.001}]";

#[test]
fn a_replay_gives_the_frames_of_the_live_run_every_time() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("take");
    let (live, live_events) = with_events(
        fast_run(&format!("--blocks 400 sim.profile=realistic {FAULTS} --record")).arg(&recording),
    );
    assert!(frames(&live_events).len() > 600);
    for name in [recording.clone(), part(&recording, "meta"), part(&recording, "data")] {
        let (replayed, events) = with_events(&mut replay(&name, ""));
        assert_eq!(frames(&events), frames(&live_events));
        for key in ["overflows", "underflows", "signal_seconds", "residue_dbm"] {
            assert_eq!(replayed[key], live[key], "{key}");
        }
    }
    let meta: Value =
        serde_json::from_str(&fs::read_to_string(part(&recording, "meta")).unwrap()).unwrap();
    assert_eq!(meta["captures"].as_array().unwrap().len(), 3);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    assert_valid_sigmf(&recording);
}

#[test]
fn a_replay_can_change_the_receiver_but_not_what_was_sent() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("take");
    let live = json(fast_run("--blocks 200 --record").arg(&recording));
    let rate = |summary: &Value| least(&of_tags(summary, "/rate"));
    assert!(
        rate(&json(&mut replay(&recording, "--set receiver.detector=mrc"))) < rate(&live) - 4.0
    );
    // The default detector trains on the frames, and so would make up for the poorer estimates.
    let zero_forcing = |estimator| {
        let changes = format!("--set receiver.detector=zf --set receiver.estimator={estimator}");
        rate(&json(&mut replay(&recording, &changes)))
    };
    assert!(zero_forcing("ls") < zero_forcing("rank1") - 0.2);
    assert_refused(
        &mut replay(&recording, "--set beam.mode=omni"),
        "what was transmitted is fixed",
    );
}

#[test]
fn an_existing_recording_is_replaced_only_when_asked() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("take");
    fs::write(part(&recording, "data"), "precious").unwrap();
    assert_refused(fast_run("--blocks 5 --record").arg(&recording), "exists already");
    assert_eq!(fs::read(part(&recording, "data")).unwrap(), b"precious");
    json(fast_run("--blocks 5 --overwrite --record").arg(&recording));
    assert_eq!(of_tags(&json(&mut replay(&recording, "")), "/frames_ok"), [5.0, 5.0]);
}

#[test]
fn what_was_recorded_before_a_kill_opens_and_matches() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("take");
    let mut child = fast_run("--record").arg(&recording).spawn().unwrap();
    wait_until(|| fs::metadata(part(&recording, "data")).is_ok_and(|file| file.len() > 10 << 20));
    child.kill().unwrap();
    child.wait().unwrap();
    let (_, events) = with_events(&mut replay(&recording, ""));
    let (_, whole) = with_events(&mut fast_run("--blocks 150"));
    assert_eq!(frames(&events)[..300], frames(&whole));
    assert_valid_sigmf(&recording);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_reported_and_the_reader_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("take");
    std::os::unix::fs::symlink("/dev/full", part(&recording, "data")).unwrap();
    let output = fast_run("--blocks 1000 --overwrite --record").arg(&recording).output().unwrap();
    let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(summary["recording"]["failure"].as_str().unwrap().contains("No space left"));
    assert_delivered(&summary, 1000.0);
}

#[test]
#[cfg(unix)]
fn a_disk_that_takes_nothing_never_stalls_the_radio() {
    let folder = tempfile::tempdir().unwrap();
    let (recording, events) = (folder.path().join("take"), folder.path().join("events"));
    stdout(Command::new("mkfifo").arg(part(&recording, "data")));
    let mut command = scatterbeam("run --json --overwrite --record");
    let child = command
        .arg(&recording)
        .arg("--events")
        .arg(&events)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut pipe = fs::File::open(part(&recording, "data")).unwrap();
    // The recorder's buffer holds 650 blocks.
    wait_until(|| {
        fs::read_to_string(&events)
            .is_ok_and(|log| log.matches("\"far\",\"crc_ok\":true").count() > 1000)
    });
    signal(&child, "INT");
    std::io::copy(&mut pipe, &mut std::io::sink()).unwrap();
    let summary: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert!(number(&summary["recording"]["dropped_samples"]) > 0.0, "{summary}");
}

#[test]
fn metadata_opens_however_an_editor_saved_it_and_a_cut_off_sample_is_left_out() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("Aufnahme Süd");
    let (_, live) = with_events(fast_run("--blocks 20 tags.0.id=Süd --record").arg(&recording));
    let meta: Value =
        serde_json::from_str(&fs::read_to_string(part(&recording, "meta")).unwrap()).unwrap();
    let text =
        format!("\u{feff}{}", serde_json::to_string_pretty(&meta).unwrap().replace('\n', "\r\n\t"));
    fs::write(
        part(&recording, "meta"),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    )
    .unwrap();
    let data = fs::read(part(&recording, "data")).unwrap();
    fs::write(part(&recording, "data"), &data[..data.len() - 3]).unwrap();
    assert_eq!(frames(&with_events(&mut replay(&recording, "")).1), frames(&live));

    let newer =
        meta.to_string().replace(r#""scatterbeam:version":"1."#, r#""scatterbeam:version":"2."#);
    fs::write(part(&recording, "meta"), newer).unwrap();
    assert_refused(&mut replay(&recording, ""), "needs a newer scatterbeam");
    fs::write(
        part(&recording, "meta"),
        r#"{"global": {"core:datatype": "cf32_le", "core:sample_rate": 2e6}}"#,
    )
    .unwrap();
    assert_refused(&mut replay(&recording, ""), "use `decode`");
}

/// `tests/formats` holds files as each release wrote them. They are never made anew.
#[test]
fn the_first_formats_still_open_whole() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1");
    for link in ["block", "gen2"] {
        let stored = json_lines(&fs::read_to_string(folder.join(format!("{link}.jsonl"))).unwrap());
        let (_, events) = with_events(&mut replay(&folder.join(link), ""));
        let content = |events| -> Vec<_> {
            frames(events).iter().map(|frame| (&frame["tag"], &frame["payload"])).collect()
        };
        assert!(!content(&stored).is_empty());
        assert_eq!(content(&events), content(&stored));
        json(fast_run("--blocks 10").arg(folder.join(format!("{link}.toml"))));
    }
}
