//! Loading the files again, on request.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::sync::oneshot;

use crate::base::diagnostic::{Diagnostic, Diagnostics, Level};
use crate::north::http::Api;
use crate::north::http::error::ApiError;

/// How many errors the one-line form of a failed reload spells out.
const SUMMARISED: usize = 10;

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/reload", post(reload))
}

async fn reload(State(api): State<Api>) -> Result<Response, ApiError> {
    let stopping = || ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "the engine is not taking reloads");
    let (request, outcome) = oneshot::channel();
    api.reloads.send(request).await.map_err(|_| stopping())?;
    Ok(match outcome.await.map_err(|_| stopping())? {
        Ok(applied) => Json(json!({ "applied": applied, "generation": api.live.reload.lock().generation }))
            .into_response(),
        Err(faults) => {
            let body = json!({ "error": summary(&faults), "faults": listed(&faults) });
            (StatusCode::UNPROCESSABLE_ENTITY, Json(body)).into_response()
        }
    })
}

/// The first errors on one line, each after its place.
pub(super) fn summary(faults: &Diagnostics) -> String {
    let errors = faults.iter().filter(|fault| fault.level == Level::Error).take(SUMMARISED);
    let mut parts: Vec<String> = errors.map(|fault| format!("{}: {}", fault.place, fault.message)).collect();
    if faults.errors() > parts.len() {
        parts.push(format!("and {} more", faults.errors() - parts.len()));
    }
    parts.join("; ")
}

pub(super) fn listed(faults: &Diagnostics) -> Vec<Value> {
    faults.iter().map(Diagnostic::to_json).collect()
}
