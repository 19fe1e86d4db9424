//! `POST /api/v1/predict`: what the model expects of a change, on the learned path losses.

use axum::Json;
use axum::extract::State;
use scatterbeam_core::Change;
use scatterbeam_core::control::Prediction;

use super::{Object, Refusal, Shared};

pub async fn predict(
    State(app): Shared,
    Object(change): Object<Change>,
) -> Result<Json<Prediction>, Refusal> {
    let prediction =
        app.clone().in_turn(&app.predicting, move |app| Ok(app.handle.predict(&change)?));
    prediction.await.map(Json)
}
