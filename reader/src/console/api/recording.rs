//! `POST` and `DELETE /api/v1/recording`. The disk is waited for here, and never in the reader.

use std::time::SystemTime;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use scatterbeam_core::RecordingSummary;
use scatterbeam_core::recording::Recording;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Object, Refusal, Shared};

const MAX_NAME_BYTES: usize = 64;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Start {
    /// Left out, it is made from the time.
    name: Option<String>,
}

pub async fn start(
    State(app): Shared,
    Object(Start { name }): Object<Start>,
) -> Result<(StatusCode, Json<Value>), Refusal> {
    let name = name.unwrap_or_else(|| {
        format!("run-{}", SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis())
    });
    check_name(&name)?;
    let path = app.clone().in_turn(&app.recording, move |app| {
        let snapshot = app.handle.snapshot();
        if let Some(active) = &snapshot.status.recording {
            return Err(conflict(format!("{} is being recorded; stop that first", active.path)));
        }
        let folder = &app.config.console.recordings;
        std::fs::create_dir_all(folder).map_err(|error| {
            conflict(format!("cannot make {}: {error}; set console.recordings", folder.display()))
        })?;
        let (path, config) = (folder.join(name), app.present_config(&snapshot).to_toml()?);
        let recording = Recording::start(&path, config, app.handle.radio(), app.pace, false);
        app.handle.start_recording(recording.map_err(conflict)?)?;
        Ok(path.display().to_string())
    });
    Ok((StatusCode::CREATED, Json(json!({ "path": path.await? }))))
}

pub async fn stop(State(app): Shared) -> Result<Json<RecordingSummary>, Refusal> {
    app.clone()
        .in_turn(&app.recording, |app| {
            let recording = app.handle.stop_recording()?;
            Ok(Json(recording.ok_or_else(|| conflict("nothing is being recorded"))?.finish()))
        })
        .await
}

/// A name is never a path, on any system.
fn check_name(name: &str) -> Result<(), Refusal> {
    let is_plain = name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    if is_plain && name.len() <= MAX_NAME_BYTES {
        return Ok(());
    }
    Err(Refusal::invalid(format_args!(
        "name: recordings stay in the recordings folder; use at most {MAX_NAME_BYTES} letters, \
         digits, -, _ and ., and begin with a letter or a digit"
    )))
}

fn conflict(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(StatusCode::CONFLICT, why)
}
