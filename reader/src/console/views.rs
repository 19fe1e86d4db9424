//! The views that the event streams carry beside the log.

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::broadcast;

use super::App;
use super::api::{scope, status};

/// Sends the latest status and scope to the streams that want them.
pub(super) fn send(app: &App) {
    let snapshot = app.handle.snapshot();
    if let Some(score) = &app.score {
        score.mark(&snapshot.status.summary);
    }
    send_view(&app.hub.status, "status", || status::view(app, &snapshot.status).ok());
    send_view(&app.hub.scope, "scope", || scope::View::new(&snapshot));
}

fn send_view<T: Serialize>(to: &broadcast::Sender<Arc<str>>, kind: &str, view: impl FnOnce() -> T) {
    #[derive(Serialize)]
    struct Event<'a, T> {
        kind: &'a str,
        #[serde(flatten)]
        view: T,
    }
    if to.receiver_count() > 0
        && let Ok(json) = serde_json::to_string(&Event { kind, view: view() })
    {
        let _ = to.send(json.into());
    }
}
