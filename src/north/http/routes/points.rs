//! Reading points, writing them, and firing DOs.

use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};

use crate::base::time::rfc3339;
use crate::north::http::Api;
use crate::north::http::error::{ApiError, JSON};
use crate::north::http::extract::{JsonBody, PointPath, parse_rtu, parse_type};
use crate::points::{PointId, PointTable, PointType, RtuId, RtuPoints, Sample, Slot};
pub(super) use crate::protocol::inspect::number;
use crate::runtime::live::{Live, Refusal, Written};

pub(super) fn routes() -> Router<Api> {
    Router::new()
        .route("/api/rtus/{rtu}/points", get(list))
        .route("/api/rtus/{rtu}/points/{type}/{number}", get(read).put(write))
}

#[derive(Deserialize)]
struct PointQuery {
    r#type: Option<String>,
}

async fn list(
    State(api): State<Api>,
    Path(rtu): Path<String>,
    Query(query): Query<PointQuery>,
) -> Result<Response, ApiError> {
    let rtu = parse_rtu(&rtu)?;
    let only = query.r#type.as_deref().map(parse_type).transpose().map_err(ApiError::bad_request)?;
    let body = api.render(move |live| list_as_json(live, rtu, only)).await?;
    Ok(([(CONTENT_TYPE, JSON)], body).into_response())
}

fn list_as_json(live: &Live, rtu: RtuId, only: Option<PointType>) -> Result<Vec<u8>, ApiError> {
    let points = live.points.read(rtu);
    let table = points.table().ok_or(Refusal::NoSuchRtu(rtu))?.clone();
    let readings: Vec<Reading> = (PointType::ALL.into_iter())
        .filter(|&kind| only.is_none_or(|only| only == kind))
        .flat_map(|kind| table.of_type(kind))
        .map(|(point, slot)| Reading::take(&points, point, slot))
        .collect();
    // The driver waits only for the copy, not for the JSON.
    drop(points);
    let mut body = Vec::new();
    let rows = readings.iter().map(|reading| reading.row(&table));
    serde_json::Serializer::new(&mut body).collect_seq(rows).map_err(ApiError::internal)?;
    Ok(body)
}

async fn read(State(api): State<Api>, PointPath(rtu, point): PointPath) -> Result<Response, ApiError> {
    show(&api.live, rtu, point)
}

/// One point, in the form that the list has.
pub(super) fn show(live: &Live, rtu: RtuId, point: PointId) -> Result<Response, ApiError> {
    let points = live.points.read(rtu);
    let table = points.table().ok_or(Refusal::NoSuchRtu(rtu))?.clone();
    let reading = Reading::take(&points, point, table.slot(point).ok_or(Refusal::NoSuchPoint(rtu, point))?);
    drop(points);
    Ok(Json(reading.row(&table)).into_response())
}

#[derive(Deserialize)]
#[serde(expecting = r#"an object such as {"value": 1}"#)]
pub(super) struct NewValue {
    value: Value,
}

impl NewValue {
    pub(super) fn written(self) -> Result<Written, ApiError> {
        match self.value {
            Value::Bool(on) => Some(Written::Number(on.into())),
            Value::String(text) => Some(Written::Text(text)),
            other => other.as_f64().map(Written::Number),
        }
        .ok_or_else(|| {
            ApiError::bad_request("the value must be a number, true, false or, for a TX point, text")
        })
    }
}

async fn write(
    State(Api { live, .. }): State<Api>,
    PointPath(rtu, point): PointPath,
    JsonBody(body): JsonBody<NewValue>,
) -> Result<Response, ApiError> {
    match (point.kind, body.written()?) {
        (PointType::Do, Written::Number(value)) => {
            live.command(rtu, point.number, value).await?;
            let sent = json!({ "type": "DO", "point": point.number, "value": number(value), "sent": true });
            Ok(Json(sent).into_response())
        }
        (PointType::Do, _) => Err(ApiError::bad_request(format!("{point} takes a number"))),
        (_, written) => {
            live.forward(rtu, &[(point, written)])?;
            show(&live, rtu, point)
        }
    }
}

/// What is copied of a point under its RTU's lock.
struct Reading {
    slot: Slot,
    sample: Sample,
    text: Option<Box<str>>,
}

#[derive(Serialize)]
struct PointJson<'a> {
    r#type: &'static str,
    point: u32,
    name: &'a str,
    value: Value,
    unit: &'a str,
    quality: &'static str,
    time: Option<String>,
}

impl Reading {
    fn take(points: &RtuPoints, point: PointId, slot: Slot) -> Reading {
        let text = (point.kind == PointType::Tx).then(|| points.text(slot).into());
        Reading { slot, sample: points.sample(slot), text }
    }

    fn row<'a>(&self, table: &'a PointTable) -> PointJson<'a> {
        let run = table.run(self.slot);
        PointJson {
            r#type: run.first.kind.name(),
            point: run.point(self.slot).number,
            name: run.name(self.slot),
            value: self.text.as_deref().map_or_else(|| number(self.sample.value), Value::from),
            unit: &run.unit,
            quality: self.sample.quality.name(),
            time: self.sample.unix_ms.map(rfc3339),
        }
    }
}
