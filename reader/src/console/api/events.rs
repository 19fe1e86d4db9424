//! `GET /api/v1/events`: server-sent events, each one JSON object with a `kind`.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use percent_encoding::percent_decode_str;
use tokio::sync::{OwnedSemaphorePermit, broadcast};

use super::{Refusal, Shared};
use crate::console::feed::{Batch, Closed, MAX_STREAMS};

/// A quiet stream gets a comment this often, so that a client that has gone is noticed.
const KEEP_ALIVE: Duration = Duration::from_secs(5);

struct Client {
    /// Left out: the event log and `status`.
    kinds: Option<Vec<String>>,
    log: Option<broadcast::Receiver<Arc<Batch>>>,
    status: Option<broadcast::Receiver<Arc<str>>>,
    scope: Option<broadcast::Receiver<Arc<str>>>,
    /// The number of the record that would follow on from the last.
    next_record: Option<u64>,
    closed: Closed,
    _place: OwnedSemaphorePermit,
}

pub async fn stream(
    State(app): Shared,
    RawQuery(query): RawQuery,
) -> Result<impl IntoResponse, Refusal> {
    let kinds = query.filter(|query| !query.is_empty()).as_deref().map(kinds).transpose()?;
    let place = app.hub.admit().ok_or_else(|| {
        let why = format!("{MAX_STREAMS} event streams are open; close one");
        Refusal::new(StatusCode::TOO_MANY_REQUESTS, why)
    })?;
    let any =
        |test: fn(&str) -> bool| kinds.as_ref().map(|kinds| kinds.iter().any(|kind| test(kind)));
    let is_logged = |kind: &str| kind != "status" && kind != "scope";
    let client = Client {
        log: any(is_logged).unwrap_or(true).then(|| app.hub.log.subscribe()),
        status: any(|kind| kind == "status").unwrap_or(true).then(|| app.hub.status.subscribe()),
        scope: any(|kind| kind == "scope").unwrap_or(false).then(|| app.hub.scope.subscribe()),
        kinds,
        next_record: None,
        closed: app.hub.closed(),
        _place: place,
    };
    let chunks = futures_util::stream::unfold(client, async |mut client| {
        let chunk = tokio::time::timeout(KEEP_ALIVE, client.next_chunk()).await;
        let chunk = chunk.unwrap_or_else(|_| Some(":\n\n".into()))?;
        Some((Ok::<_, Infallible>(chunk), client))
    });
    Ok(([(header::CONTENT_TYPE, "text/event-stream")], Body::from_stream(chunks)))
}

fn kinds(query: &str) -> Result<Vec<String>, Refusal> {
    let query = percent_decode_str(query).decode_utf8_lossy();
    let list = query.strip_prefix("kinds=").filter(|list| !list.is_empty() && !list.contains('&'));
    let why = "the only parameter is kinds, as in ?kinds=frame,settings";
    let list = list.ok_or_else(|| Refusal::new(StatusCode::BAD_REQUEST, why))?;
    Ok(list.split(',').map(String::from).collect())
}

impl Client {
    /// There is none once the hub has closed and all that it kept has been taken.
    async fn next_chunk(&mut self) -> Option<String> {
        let mut chunk = String::new();
        while chunk.is_empty() {
            tokio::select! {
                biased;
                json = next_kept(&mut self.status) => push(&mut chunk, &json),
                json = next_kept(&mut self.scope) => push(&mut chunk, &json),
                batch = next_kept(&mut self.log) => self.push_batch(&mut chunk, &batch),
                () = self.closed.wait() => {
                    // Tokio may put off a receiver that is ready, to be fair to other tasks.
                    if self.log.as_ref().is_none_or(broadcast::Receiver::is_empty) {
                        return None;
                    }
                    tokio::task::yield_now().await;
                }
            }
        }
        Some(chunk)
    }

    fn push_batch(&mut self, chunk: &mut String, batch: &Batch) {
        let expected = self.next_record.replace(batch.first + batch.lines.len() as u64);
        let missed = expected.map_or(0, |expected| batch.first - expected);
        if missed > 0 {
            push(chunk, &format!("{{\"kind\":\"missed\",\"events\":{missed}}}"));
        }
        for line in &batch.lines {
            if self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&line.kind)) {
                push(chunk, &line.json);
            }
        }
    }
}

fn push(chunk: &mut String, json: &str) {
    chunk.extend(["data: ", json, "\n\n"]);
}

/// The next value that is still kept. Without a source it waits for ever.
async fn next_kept<T: Clone>(source: &mut Option<broadcast::Receiver<T>>) -> T {
    while let Some(receiver) = source {
        match receiver.recv().await {
            Ok(value) => return value,
            Err(broadcast::error::RecvError::Lagged(_)) => {}
            Err(broadcast::error::RecvError::Closed) => break,
        }
    }
    std::future::pending().await
}
