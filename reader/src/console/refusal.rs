//! Why a request was not carried out, and the reading of a body, where most reasons arise.

use std::fmt::Display;
use std::time::Duration;

use axum::Json;
use axum::extract::{FromRequest, Request};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use scatterbeam_core::Error;
use serde::de::DeserializeOwned;

const MAX_BODY_BYTES: usize = 16 << 10;
const BODY_TIME_LIMIT: Duration = Duration::from_secs(5);

/// Goes out as `{"error": "the cause; the mend"}`.
pub struct Refusal(StatusCode, String);

impl Refusal {
    pub fn new(status: StatusCode, why: impl Display) -> Self {
        Self(status, why.to_string())
    }

    /// The request was understood, but a value in it will not do.
    pub fn invalid(why: impl Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, why)
    }

    pub fn failed(why: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, why)
    }

    /// The reader took no request, or gave no answer.
    pub fn unavailable<E>(_: E) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "the reader is busy or stopping; try again")
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(why) => Self::invalid(why),
            other => Self::unavailable(other),
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.0, Json(serde_json::json!({ "error": self.1 }))).into_response();
        if self.0 == StatusCode::UNAUTHORIZED {
            let scheme = header::HeaderValue::from_static("Bearer");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, scheme);
        }
        response
    }
}

/// A body of one JSON object, within limits of size and time.
pub struct Object<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Object<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let content_type = request.headers().get(header::CONTENT_TYPE);
        let media_type = content_type.and_then(|value| value.to_str().ok()?.split(';').next());
        if !media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json")) {
            let why = "the body must be JSON; send Content-Type: application/json";
            return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, why));
        }
        let reading = axum::body::to_bytes(request.into_body(), MAX_BODY_BYTES);
        let bytes = tokio::time::timeout(BODY_TIME_LIMIT, reading)
            .await
            .map_err(|_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive"))?
            .map_err(|_| {
                let why = format!("a body may have at most {MAX_BODY_BYTES} bytes");
                Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, why)
            })?;
        parse(&bytes).map(Self)
    }
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Refusal> {
    let malformed = |why: &dyn Display| {
        let why = format!("{why}; send one JSON object, in which every number is finite");
        Refusal::new(StatusCode::BAD_REQUEST, why)
    };
    // Serde would also take a list, as the fields in their order.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(malformed(&"the body is not an object"));
    }
    let mut json = serde_json::Deserializer::from_slice(bytes);
    let value = serde_path_to_error::deserialize(&mut json).map_err(|error| {
        if error.inner().is_data() { Refusal::invalid(error) } else { malformed(&error) }
    })?;
    json.end().map_err(|error| malformed(&error))?;
    Ok(value)
}
