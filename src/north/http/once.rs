//! A browser sends a request again by itself if a kept connection breaks before the reply, even a
//! command. The `Idempotency-Key` header lets the second copy be refused.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::error::ApiError;

/// One more pushes out the oldest.
const REMEMBERED: usize = 1024;

/// Digests, so that a long key takes no more room than a short one.
pub type SeenKeys = Arc<Mutex<VecDeque<[u8; 32]>>>;

pub async fn refuse_repeats(State(seen): State<SeenKeys>, request: Request, next: Next) -> Response {
    if let Some(key) = request.headers().get("idempotency-key").filter(|_| !request.method().is_safe()) {
        let (key, mut seen) = (Sha256::digest(key).into(), seen.lock());
        if seen.contains(&key) {
            let message =
                "this request has arrived before and may have been carried out; it was not repeated";
            return ApiError::new(StatusCode::CONFLICT, message).into_response();
        }
        seen.truncate(REMEMBERED - 1);
        seen.push_front(key);
    }
    next.run(request).await
}
