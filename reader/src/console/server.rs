//! Accepts connections, within limits that `axum::serve` does not offer.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::feed::Closed;

const MAX_CONNECTIONS: usize = 128;
/// A connection that brings no request for this long is closed.
const IDLE_LIMIT: Duration = Duration::from_secs(10);
/// The most that one connection buffers in each direction, and so the longest head of a request.
const BUFFER_BYTES: usize = 64 << 10;
/// The pause after a failure to accept, such as for want of file handles.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Serves until the hub has `closed`, and then until every answer under way has been written.
pub async fn serve(listener: TcpListener, routes: Router, mut closed: Closed) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE_LIMIT).max_buf_size(BUFFER_BYTES);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = closed.wait() => break,
        };
        let Ok((socket, _)) = accepted else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let Ok(permit) = permits.clone().try_acquire_owned() else {
            turn_away(socket);
            continue;
        };
        let _ = socket.set_nodelay(true);
        let service = TowerToHyperService::new(routes.clone());
        let connection = http.serve_connection(TokioIo::new(socket), service);
        let mut closed = closed.clone();
        tokio::spawn(async move {
            let _permit = permit;
            let mut connection = std::pin::pin!(connection);
            tokio::select! {
                _ = connection.as_mut() => return,
                () = closed.wait() => connection.as_mut().graceful_shutdown(),
            }
            let _ = connection.await;
        });
    }
    drop(listener);
    let _ = permits.acquire_many(MAX_CONNECTIONS as u32).await;
}

fn turn_away(socket: TcpStream) {
    let body = format!("{{\"error\":\"{MAX_CONNECTIONS} connections are open; close some\"}}");
    let answer = format!(
        "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\n\
         content-length: {}\r\nconnection: close\r\n\r\n{body}",
        body.len()
    );
    let _ = socket.into_std().and_then(|mut socket| socket.write_all(answer.as_bytes()));
}
