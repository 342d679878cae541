//! Every error is `{"error": "..."}` with a fitting status.

use std::fmt::Display;

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::extract::MAX_BODY;
use crate::runtime::live::Refusal;

/// The `Content-Type` of a JSON reply.
pub const JSON: HeaderValue = HeaderValue::from_static("application/json");

/// Why a route failed. It becomes the reply.
#[derive(Debug)]
pub struct ApiError {
    status: StatusCode,
    message: String,
}

impl ApiError {
    /// The client sees `message`, so it must hold no secret.
    pub fn new(status: StatusCode, message: impl Into<String>) -> ApiError {
        ApiError { status, message: message.into() }
    }

    /// Status 400: the client must change its request.
    pub fn bad_request(message: impl Into<String>) -> ApiError {
        ApiError::new(StatusCode::BAD_REQUEST, message)
    }

    /// Status 404: the site has no such thing.
    pub fn not_found(message: impl Into<String>) -> ApiError {
        ApiError::new(StatusCode::NOT_FOUND, message)
    }

    /// Status 500: the fault is ours.
    pub fn internal(error: impl Display) -> ApiError {
        ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> ApiError {
        let status = match refusal {
            Refusal::NoSuchRtu(_) | Refusal::NoSuchPoint(..) => StatusCode::NOT_FOUND,
            Refusal::BadValue(_) => StatusCode::BAD_REQUEST,
            Refusal::ReadOnly(_) | Refusal::Standby => StatusCode::CONFLICT,
            Refusal::LinkDown(_) | Refusal::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Refusal::Failed(_) => StatusCode::BAD_GATEWAY,
        };
        ApiError::new(status, refusal.to_string())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, Json(json!({ "error": self.message }))).into_response()
    }
}

/// Rewrites the errors that axum's router and extractors make, which are plain text or empty.
pub async fn as_json(request: Request, next: Next) -> Response {
    let method = request.method().clone();
    let uri = request.uri().clone();
    let response = next.run(request).await;
    if response.status().as_u16() < 400 || response.headers().get(CONTENT_TYPE) == Some(&JSON) {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let text = to_bytes(body, MAX_BODY).await.unwrap_or_default();
    let message = match head.status {
        StatusCode::NOT_FOUND => format!("there is nothing at {}", uri.path()),
        StatusCode::METHOD_NOT_ALLOWED => format!("{} does not take {method}", uri.path()),
        status if text.is_empty() => status.to_string(),
        _ => String::from_utf8_lossy(&text).into_owned(),
    };
    head.headers.remove(CONTENT_LENGTH);
    head.headers.insert(CONTENT_TYPE, JSON);
    Response::from_parts(head, Body::from(json!({ "error": message }).to_string()))
}
