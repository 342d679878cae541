//! Refuses the second copy of a request.
//!
//! A browser sends a request again by itself if a kept connection breaks before the reply, even a
//! command. The `Idempotency-Key` header lets the second copy be refused.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::error::ApiError;
use crate::runtime::live::{CommandKey, FirstRequest, Live};

/// A disk that hangs holds up a request for no longer than this.
const STORE_WAIT: Duration = Duration::from_millis(500);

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
    store(live.clone(), key).await;
    let response = next.run(request).await;
    live.command_keys.answered(key, response.status().as_u16());
    response
}

/// Before the request acts, so that its key outlasts a crash just after that.
async fn store(live: Arc<Live>, key: CommandKey) {
    let storing = tokio::task::spawn_blocking(move || {
        if let Err(error) = live.command_keys.store(key) {
            tracing::warn!("cannot store an Idempotency-Key, so a restart would forget it: {error}");
        }
    });
    _ = tokio::time::timeout(STORE_WAIT, storing).await;
}
