//! Forcing points, releasing them, and listing the forces.

use std::time::Duration;

use axum::extract::State;
use axum::response::Response;
use axum::routing::{get, put};
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::points::{NewValue, number, show};
use crate::base::time::rfc3339;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::{JsonBody, PointPath};
use crate::points::RtuId;
use crate::runtime::live::Live;

const DEFAULT_SECONDS: f64 = 3600.0;
const MAX_SECONDS: f64 = 7.0 * 24.0 * 3600.0;
const MAX_REASON: usize = 500;

pub(super) fn routes() -> Router<Api> {
    Router::new()
        .route("/api/rtus/{rtu}/points/{type}/{number}/force", put(force).delete(release))
        .route("/api/forces", get(list))
}

#[derive(Deserialize)]
#[serde(expecting = r#"an object such as {"value": 1, "reason": "lamp test", "seconds": 600}"#)]
struct NewForce {
    #[serde(flatten)]
    value: NewValue,
    reason: Option<String>,
    seconds: Option<f64>,
}

async fn force(
    State(Api { live, .. }): State<Api>,
    PointPath(rtu, point): PointPath,
    JsonBody(body): JsonBody<NewForce>,
) -> Result<Response, ApiError> {
    let seconds = body.seconds.unwrap_or(DEFAULT_SECONDS);
    let reason = body.reason.unwrap_or_default();
    if seconds <= 0.0 || seconds > MAX_SECONDS {
        return Err(ApiError::bad_request(format!("seconds must be above 0 and at most {MAX_SECONDS}")));
    }
    if reason.chars().count() > MAX_REASON {
        return Err(ApiError::bad_request(format!("the reason is longer than {MAX_REASON} characters")));
    }
    live.force(rtu, point, body.value.written()?, reason, Duration::from_secs_f64(seconds))?;
    live.journal.committed().await;
    show(&live, rtu, point)
}

async fn release(
    State(Api { live, .. }): State<Api>,
    PointPath(rtu, point): PointPath,
) -> Result<Response, ApiError> {
    live.release(rtu, point)?;
    live.journal.committed().await;
    show(&live, rtu, point)
}

async fn list(State(api): State<Api>) -> Result<Json<Vec<Value>>, ApiError> {
    api.render(|live| Ok(Json(live.points.rtus().flat_map(|rtu| forces_of(live, rtu)).collect()))).await
}

fn forces_of(live: &Live, rtu: RtuId) -> Vec<Value> {
    let points = live.points.read(rtu);
    let Some(table) = points.table().cloned() else { return Vec::new() };
    let mut forces: Vec<_> =
        points.forces().map(|(slot, force)| (slot, force.clone(), points.real(slot))).collect();
    drop(points);
    forces.sort_by_key(|(slot, ..)| table.point(*slot));
    let rows = forces.into_iter().map(|(slot, force, real)| {
        json!({
            "rtu": rtu.get(),
            "type": table.point(slot).kind.name(),
            "point": table.point(slot).number,
            "name": table.run(slot).name(slot),
            "value": force.text.as_deref().map_or_else(|| number(force.value), Value::from),
            "reason": force.reason,
            "expires": rfc3339(force.expires.unix_ms),
            "real_value": force.text.is_none().then(|| number(real.value)),
            "real_quality": real.quality.name(),
        })
    });
    rows.collect()
}
