//! Runs the program as a user would.
#![allow(dead_code, reason = "each test file uses its own part of this")]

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

/// A file of the reference material beside the checkout. Without it a test is skipped, except in CI.
pub fn shared(name: &str) -> Option<PathBuf> {
    let path = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared").join(name);
    if path.exists() {
        return Some(path);
    }
    assert!(std::env::var_os("CI").is_none(), "{} is missing", path.display());
    // Written past the test harness, which would hide the output of a test that passes.
    let _ = std::io::Write::write_all(
        &mut std::io::stderr(),
        format!("skipped: no ../shared/{name}\n").as_bytes(),
    );
    None
}
