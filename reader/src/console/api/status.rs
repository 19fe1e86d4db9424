//! `GET /api/v1/status`: the summary of the run so far, and how it is going now.

use axum::Json;
use axum::extract::State;
use scatterbeam_core::{Result, Status};
use serde_json::{Value, json};

use super::{App, Refusal, Shared};
use crate::outputs::MqttMonitor;
use crate::score::summary_json;

pub async fn status(State(app): Shared) -> std::result::Result<Json<Value>, Refusal> {
    view(&app, &app.handle.status()).map(Json).map_err(Refusal::failed)
}

pub(in crate::console) fn view(app: &App, status: &Status) -> Result<Value> {
    let mut view = summary_json(&status.summary, app.score.as_ref())?;
    for (index, tag) in status.tags.iter().enumerate() {
        let row = &mut view["tags"][index];
        add_fields(row, json!(tag));
        if let Some(score) = &app.score {
            row["recent"]["harvest_uw_true"] = score.recent_harvest_uw(&tag.recent.id).into();
        }
    }
    let live = json!({
        "time_s": status.time_s,
        "radio": status.radio,
        "protocol": status.protocol,
        "beam": status.beam,
        "recording": status.recording,
        "mqtt": app.mqtt.as_ref().map(MqttMonitor::status),
    });
    add_fields(&mut view, live);
    Ok(view)
}

fn add_fields(object: &mut Value, more: Value) {
    if let (Value::Object(object), Value::Object(more)) = (object, more) {
        object.extend(more);
    }
}
