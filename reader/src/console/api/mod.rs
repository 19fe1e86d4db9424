//! The route table. `openapi.json` describes every route in it.

mod events;
mod metrics;
mod predict;
mod recording;
pub mod scope;
pub mod status;

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Json, Router};
use scatterbeam_core::{AppliedSettings, Change};
use tokio::sync::oneshot;

use super::refusal::Object;
use super::{App, Refusal, assets, guard};

type Shared = State<Arc<App>>;

pub(super) fn routes(app: Arc<App>) -> Router {
    Router::new()
        .route("/api/v1/status", get(status::status))
        .route("/api/v1/beam", get(beam).patch(change_beam))
        .route("/api/v1/predict", post(predict::predict))
        .route("/api/v1/scope", get(scope::scope))
        .route("/api/v1/events", get(events::stream))
        .route("/api/v1/recording", post(recording::start).delete(recording::stop))
        .route("/api/v1/config", get(config))
        .route("/api/v1/openapi.json", get(openapi))
        .route("/metrics", get(metrics::metrics))
        .route_layer(from_fn_with_state(app.clone(), guard::caller))
        .merge(assets::routes())
        .fallback(async || misdirected(StatusCode::NOT_FOUND, "there is no such route"))
        .method_not_allowed_fallback(async || {
            misdirected(StatusCode::METHOD_NOT_ALLOWED, "this route has no such method")
        })
        .layer(from_fn_with_state(app.clone(), guard::site))
        .with_state(app)
}

fn misdirected(status: StatusCode, why: &str) -> Refusal {
    Refusal::new(status, format_args!("{why}; see /api/v1/openapi.json"))
}

async fn beam(State(app): Shared) -> Json<AppliedSettings> {
    Json(app.handle.status().beam.clone())
}

async fn change_beam(
    State(app): Shared,
    Object(change): Object<Change>,
) -> Result<Json<AppliedSettings>, Refusal> {
    let (reply, answer) = oneshot::channel();
    app.handle.apply_then(&change, Box::new(|applied| drop(reply.send(applied))))?;
    answer.await.map(Json).map_err(Refusal::unavailable)
}

async fn config(State(app): Shared) -> Result<impl IntoResponse, Refusal> {
    let toml = app.present_config(&app.handle.snapshot()).to_toml().map_err(Refusal::failed)?;
    let headers = [
        (CONTENT_TYPE, "application/toml"),
        (CONTENT_DISPOSITION, "attachment; filename=\"scatterbeam.toml\""),
    ];
    Ok((headers, toml))
}

async fn openapi() -> impl IntoResponse {
    ([(CONTENT_TYPE, "application/json")], include_str!("openapi.json"))
}
