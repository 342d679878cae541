//! Switching between active and standby.

use std::time::Duration;

use axum::extract::State;
use axum::routing::put;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::base::role::Role;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::JsonBody;

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/role", put(set_role))
}

#[derive(Deserialize)]
#[serde(expecting = r#"an object such as {"role": "standby"}"#)]
struct NewRole {
    role: String,
    /// The longest that the reply may wait for a change to be in the journal.
    wait_ms: Option<u32>,
}

async fn set_role(
    State(api): State<Api>,
    JsonBody(body): JsonBody<NewRole>,
) -> Result<Json<Value>, ApiError> {
    let role = Role::parse(&body.role)
        .ok_or_else(|| ApiError::bad_request(format!("the role is active or standby, not {}", body.role)))?;
    let changes = api.live.role_changes();
    api.live.set_role(role);
    // A health check sets the same role every second, which must not depend on the disk.
    if api.live.role_changes() != changes {
        let wait = Duration::from_millis(body.wait_ms.unwrap_or(u32::MAX).into());
        _ = tokio::time::timeout(wait, api.live.journal.committed()).await;
    }
    Ok(Json(json!({ "role": role.name() })))
}
