//! Switching between active and standby.

use axum::extract::State;
use axum::routing::put;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::JsonBody;
use crate::role::Role;

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/role", put(set_role))
}

#[derive(Deserialize)]
#[serde(expecting = r#"an object such as {"role": "standby"}"#)]
struct NewRole {
    role: String,
}

async fn set_role(
    State(api): State<Api>,
    JsonBody(body): JsonBody<NewRole>,
) -> Result<Json<Value>, ApiError> {
    let role = Role::parse(&body.role)
        .ok_or_else(|| ApiError::bad_request(format!("the role is active or standby, not {}", body.role)))?;
    api.live.set_role(role);
    api.live.journal.committed().await;
    Ok(Json(json!({ "role": role.name() })))
}
