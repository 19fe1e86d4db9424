//! Runs the program as a user would.
#![allow(dead_code, reason = "each test file uses its own part of this")]

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

/// The program, with arguments split at white space.
pub fn scatterbeam(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scatterbeam"));
    command.args(arguments.split_whitespace());
    command
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The one JSON value that a command prints.
#[track_caller]
pub fn json(command: &mut Command) -> Value {
    serde_json::from_str(&stdout(command)).unwrap()
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// Asserts that a command is refused as bad input, with a message that holds `words`.
#[track_caller]
pub fn assert_refused(command: &mut Command, words: &str) {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(2) && message.contains(words),
        "{}: {message}",
        output.status
    );
}

/// The rows of a table in `tests/reference`.
pub fn reference(name: &str) -> Vec<HashMap<String, String>> {
    let path = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/reference").join(name);
    let rows = csv::Reader::from_path(path).unwrap().into_deserialize();
    let rows: Vec<_> = rows.map(Result::unwrap).collect();
    assert!(!rows.is_empty());
    rows
}

/// A recording of real tags, from beside the checkout. Without it a test is skipped, except in CI.
pub fn shared(name: &str) -> Option<PathBuf> {
    let path = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared").join(name);
    if path.exists() {
        return Some(path);
    }
    assert!(std::env::var_os("CI").is_none(), "{} is missing", path.display());
    skipped(&format!("no ../shared/{name}"));
    None
}

/// Says that a check was skipped, past the harness, which hides the output of a test that passes.
pub fn skipped(why: &str) {
    let _ =
        std::io::Write::write_all(&mut std::io::stderr(), format!("skipped: {why}\n").as_bytes());
}

/// `run --fast --json`, where each `key=value` among the arguments stands for a `--set`.
pub fn fast_run(arguments: &str) -> Command {
    let mut command = scatterbeam("run --fast --json");
    for word in arguments.split_whitespace() {
        command.args(word.contains('=').then_some("--set")).arg(word);
    }
    command
}

/// The summary of a run or a replay, and its events.
#[track_caller]
pub fn with_events(command: &mut Command) -> (Value, Vec<Value>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let summary = json(command.arg("--events").arg(file.path()));
    (summary, json_lines(&std::fs::read_to_string(file.path()).unwrap()))
}

pub fn of_kind<'a>(events: &'a [Value], kind: &'a str) -> impl Iterator<Item = &'a Value> {
    events.iter().filter(move |event| event["kind"] == kind)
}

/// One figure of every tag in a summary, named by a JSON pointer such as `/truth/harvest_uw`.
#[track_caller]
pub fn of_tags(summary: &Value, pointer: &str) -> Vec<f64> {
    summary["tags"]
        .as_array()
        .unwrap()
        .iter()
        .map(|tag| number(tag.pointer(pointer).unwrap()))
        .collect()
}

pub fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

pub fn most(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

/// Asserts that each tag delivered at least this many good frames, and none that it did not send.
#[track_caller]
pub fn assert_delivered(summary: &Value, frames: f64) {
    assert!(least(&of_tags(summary, "/frames_ok")) >= frames, "{summary}");
    assert_eq!(most(&of_tags(summary, "/truth/wrong_frames")), 0.0, "{summary}");
}

/// Sends a signal, named as `kill` names it, to a child process.
pub fn signal(child: &std::process::Child, name: &str) {
    let script = format!("kill -s {name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

/// Waits for something that is sure to happen, however busy the machine.
#[track_caller]
pub fn wait_until(mut is_done: impl FnMut() -> bool) {
    for _ in 0..12_000 {
        if is_done() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    panic!("it did not happen in two minutes");
}
