//! Listing records, and sending the messages that answer them.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Serializer;
use serde_json::{Map, Value, json};

use crate::base::time::rfc3339;
use crate::model::layout::Given;
use crate::model::mapping::ManualMessage;
use crate::model::records::{Record, RecordList};
use crate::north::http::Api;
use crate::north::http::error::{ApiError, JSON};
use crate::north::http::extract::{JsonBody, parse_rtu};
use crate::points::RtuId;
use crate::runtime::live::{Live, Refusal};

pub(super) fn routes() -> Router<Api> {
    Router::new()
        .route("/api/rtus/{rtu}/records", get(open))
        .route("/api/rtus/{rtu}/records/recent", get(recent))
        .route("/api/rtus/{rtu}/messages/{name}", post(send))
        .route("/api/rtus/{rtu}/alarms", get(open))
        .route("/api/rtus/{rtu}/alarms/{name}", post(send))
}

async fn open(State(api): State<Api>, Path(rtu): Path<String>) -> Result<Response, ApiError> {
    list(api, parse_rtu(&rtu)?, |list| list.open().cloned().collect()).await
}

async fn recent(State(api): State<Api>, Path(rtu): Path<String>) -> Result<Response, ApiError> {
    list(api, parse_rtu(&rtu)?, |list| list.recent().cloned().collect()).await
}

async fn list(api: Api, rtu: RtuId, pick: fn(&RecordList) -> Vec<Arc<Record>>) -> Result<Response, ApiError> {
    let as_json = move |live: &Live| {
        live.points.read(rtu).table().ok_or(Refusal::NoSuchRtu(rtu))?;
        let records = pick(&live.rtu(rtu).records.lock());
        let mut body = Vec::new();
        let rows = records.iter().map(|record| describe(record));
        serde_json::Serializer::new(&mut body).collect_seq(rows).map_err(ApiError::internal)?;
        Ok(body)
    };
    Ok(([(CONTENT_TYPE, JSON)], api.render(as_json).await?).into_response())
}

fn describe(Record { message, key, open, unix_ms, fields }: &Record) -> Value {
    json!({ "message": message, "key": key, "open": open, "time": rfc3339(*unix_ms), "fields": fields })
}

async fn send(
    State(Api { live, .. }): State<Api>,
    Path((rtu, message)): Path<(String, String)>,
    JsonBody(mut values): JsonBody<Map<String, Value>>,
) -> Result<Json<Value>, ApiError> {
    let rtu = parse_rtu(&rtu)?;
    let plan = live.plan.load_full();
    let driver = &plan.as_ref().and_then(|plan| plan.rtu(rtu)).ok_or(Refusal::NoSuchRtu(rtu))?.driver;
    if driver.interface().and_then(|interface| interface.manual_message(&message)).is_none() {
        return Err(ApiError::not_found(format!(
            "RTU {rtu} has no command {message} that takes given values"
        )));
    }
    let keys: Vec<String> = (values.remove("records").map_or(Ok(Vec::new()), serde_json::from_value))
        .map_err(|_| ApiError::bad_request("records must be a list of keys, each as text"))?;
    let records = open_fields(&live, rtu, &keys)?;
    let sent = json!({ "message": message, "records": keys, "sent": true });
    live.send_manual_message(rtu, ManualMessage { message, given: Given { values, records } }, &keys).await?;
    Ok(Json(sent))
}

fn open_fields(live: &Live, rtu: RtuId, keys: &[String]) -> Result<Vec<Map<String, Value>>, ApiError> {
    let list = live.rtu(rtu).records.lock();
    let fields = keys.iter().enumerate().map(|(index, key)| match list.get(key) {
        _ if keys[..index].contains(key) => {
            Err(ApiError::bad_request(format!("record {key} is listed twice")))
        }
        Some(record) => Ok(record.fields.clone()),
        None => Err(ApiError::not_found(format!("RTU {rtu} has no open record {key}; nothing was sent"))),
    });
    fields.collect()
}
