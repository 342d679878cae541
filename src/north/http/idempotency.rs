//! Refuses the second copy of a request.
//!
//! A browser sends a request again by itself if a kept connection breaks before the reply, even a
//! command. The `Idempotency-Key` header lets the second copy be refused.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::error::ApiError;
use crate::runtime::live::{CommandKey, FirstRequest, Live};

/// Answers 409 to a request that may change something, if its key has been seen before.
pub async fn refuse_repeats(State(live): State<Arc<Live>>, request: Request, next: Next) -> Response {
    let header = request.headers().get("idempotency-key").filter(|_| !request.method().is_safe());
    let Some(key) = header.map(|key| CommandKey::new(key.as_bytes())) else {
        return next.run(request).await;
    };
    if let Err(first) = live.command_keys.claim(key) {
        let outcome = match first {
            FirstRequest::Unanswered => "may have been carried out".into(),
            FirstRequest::Answered { status } => format!("was answered with status {status}"),
        };
        let message = format!("this request has arrived before and {outcome}; it was not repeated");
        return ApiError::new(StatusCode::CONFLICT, message).into_response();
    }
    let response = next.run(request).await;
    live.command_keys.answered(key, response.status().as_u16());
    response
}
