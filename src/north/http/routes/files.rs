//! The current files of an `ftp-inbox` RTU.

use std::sync::Arc;

use axum::extract::{self, Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use crate::model::formula::same_name;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::parse_rtu;
use crate::protocol::received_files::{InboxState, KindState, Query};
use crate::runtime::live::Live;

/// A large file takes a core and megabytes to write out, so requests take turns.
static WRITING: Semaphore = Semaphore::const_new(1);

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/rtus/{rtu}/files", get(kinds)).route("/api/rtus/{rtu}/files/{kind}", get(rows))
}

fn inbox(live: &Live, rtu: &str) -> Result<Arc<InboxState>, ApiError> {
    let rtu = parse_rtu(rtu)?;
    let site = live.plan.load();
    let Some(kinds) = site.as_ref().and_then(|site| site.rtu(rtu)?.driver.file_kinds()) else {
        return Err(ApiError::not_found(format!("there is no RTU {rtu} that receives files")));
    };
    live.rtu(rtu).inbox.load_full().filter(|state| state.has_kinds(kinds)).ok_or_else(|| {
        ApiError::new(
            axum::http::StatusCode::SERVICE_UNAVAILABLE,
            "the stored files are being read; try again",
        )
    })
}

async fn kinds(State(api): State<Api>, Path(rtu): Path<String>) -> Result<Json<Value>, ApiError> {
    let now_ms = api.live.clock.now().unix_ms;
    let describe = |state: &KindState| {
        let mut entry = state.summary(now_ms);
        entry["pattern"] = state.kind.pattern.to_string().into();
        entry["fields"] = state.kind.layout.fields.iter().map(|field| field.name.as_str()).collect();
        entry["stored"] = state.stored.iter().map(|(_, name)| name.as_str()).collect();
        entry
    };
    Ok(Json(inbox(&api.live, &rtu)?.kinds.iter().map(describe).collect()))
}

async fn rows(
    State(api): State<Api>,
    Path((rtu, kind)): Path<(String, String)>,
    extract::Query(parameters): extract::Query<Vec<(String, String)>>,
) -> Result<Response, ApiError> {
    let turn = WRITING.acquire().await.map_err(ApiError::internal)?;
    let inbox = inbox(&api.live, &rtu)?;
    let write = move || {
        let _turn = turn;
        let state = inbox.kinds.iter().find(|state| same_name(&state.kind.name, &kind));
        respond(
            state
                .ok_or_else(|| ApiError::not_found(format!("RTU {rtu} has no kind of file called {kind}")))?,
            &parameters,
            api.live.clock.now().unix_ms,
        )
    };
    tokio::task::spawn_blocking(write).await.map_err(ApiError::internal)?
}

fn respond(state: &KindState, parameters: &[(String, String)], now_ms: i64) -> Result<Response, ApiError> {
    let mut query = Query::new(&state.kind.layout);
    let mut as_csv = false;
    for (name, value) in parameters {
        match (name.as_str(), value.as_str()) {
            ("format", "json" | "csv") => as_csv = value == "csv",
            ("format", _) => {
                return Err(ApiError::bad_request(format!("the format is json or csv, not {value}")));
            }
            _ => query.filter(name, value).map_err(ApiError::bad_request)?,
        }
    }
    let file = match &state.current {
        Some(Ok(file)) => file,
        Some(Err(why)) => return Err(ApiError::not_found(format!("the newest file cannot be read: {why}"))),
        None => return Err(ApiError::not_found(format!("no {} file has arrived", state.kind.name))),
    };
    let is_stale = state.is_stale(now_ms);
    let stale = [("atsrtu-stale", is_stale.to_string())];
    if as_csv {
        return Ok((stale, [(CONTENT_TYPE, "text/csv; charset=utf-8")], query.csv(file)).into_response());
    }
    let name = json!(file.name);
    let timestamp = &state.summary(now_ms)["timestamp"];
    let rows = query.json(file);
    let body = format!(r#"{{"file":{name},"timestamp":{timestamp},"stale":{is_stale},"rows":{rows}}}"#);
    Ok((stale, [(CONTENT_TYPE, "application/json")], body).into_response())
}
