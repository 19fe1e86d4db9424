//! Keeps other machines, and other sites' pages in the operator's browser, from the transmitter.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{self, AsHeaderName};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::{App, BoundListener, Refusal};

/// On every answer: the page may load only its own files, and no other may frame or read it.
const HEADERS: [(&str, &str); 5] = [
    ("content-security-policy", "default-src 'self'; base-uri 'none'; frame-ancestors 'none'"),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub struct Guard {
    token: Option<String>,
    is_loopback: bool,
    names: Vec<String>,
}

/// For every request.
pub async fn site(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let mut response = match app.guard.check_site(request.headers()) {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// For all but the page's own files, which hold no data and must load to ask for the token.
pub async fn caller(
    State(app): State<Arc<App>>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    app.guard.check_caller(request.headers())?;
    Ok(next.run(request).await)
}

impl Guard {
    pub fn new(listener: &BoundListener, hosts: &[String]) -> Self {
        Self {
            token: listener.token.clone(),
            is_loopback: listener.address.ip().is_loopback(),
            names: hosts.iter().cloned().chain(["localhost".into()]).collect(),
        }
    }

    /// A foreign Host is a page that has pointed its own name at this machine. Any port passes, as
    /// a tunnel changes it.
    fn check_site(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let host = text(headers, header::HOST).unwrap_or_default();
        if !host.parse().is_ok_and(|authority| self.is_own(&authority)) {
            let why = format!("the Host {host:?} is not this console; add it to console.hosts");
            return Err(Refusal::new(StatusCode::FORBIDDEN, why));
        }
        let is_own_origin = |origin: &str| {
            let rest = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
            rest.is_some_and(|rest| rest.eq_ignore_ascii_case(host))
        };
        if text(headers, header::ORIGIN).is_none_or(is_own_origin) {
            Ok(())
        } else {
            Err(foreign())
        }
    }

    fn is_own(&self, authority: &Authority) -> bool {
        let host = authority.host();
        match host.trim_matches(['[', ']']).parse::<IpAddr>() {
            _ if authority.as_str().contains('@') => false,
            _ if self.names.iter().any(|name| name.eq_ignore_ascii_case(host)) => true,
            Ok(address) => address.is_loopback() || !self.is_loopback,
            Err(_) => false,
        }
    }

    fn check_caller(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        // A browser sends no Origin for an image or a frame, which could hold a stream open.
        if text(headers, "sec-fetch-site")
            .is_some_and(|site| !["same-origin", "none"].contains(&site))
        {
            return Err(foreign());
        }
        let Some(token) = &self.token else { return Ok(()) };
        let offered = text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let is_right = |(scheme, offered): (&str, &str)| {
            scheme.eq_ignore_ascii_case("bearer")
                && offered.as_bytes().ct_eq(token.as_bytes()).into()
        };
        let why = "the token is missing or wrong; send Authorization: Bearer TOKEN";
        if offered.is_some_and(is_right) {
            Ok(())
        } else {
            Err(Refusal::new(StatusCode::UNAUTHORIZED, why))
        }
    }
}

fn foreign() -> Refusal {
    Refusal::new(StatusCode::FORBIDDEN, "a page of another Origin may not use the console")
}

/// A header that is not text counts as empty, which passes no check.
fn text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}
