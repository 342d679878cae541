//! The point-to-point test and its report.

use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Json, Router};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use crate::base::time::rfc3339;
use crate::files::export;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::{JsonBody, PointPath, parse_rtu};
use crate::runtime::live::Live;
use crate::runtime::point_test::{self, Observation, TestError, TestRecord, TestRow, Verdict};

const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
const USUAL_PAGE: usize = 1000;
const LONGEST_PAGE: usize = 10_000;

type JsonReply = Result<Json<Value>, ApiError>;

pub(super) fn routes() -> Router<Api> {
    Router::new()
        .route("/api/test", get(status).post(start))
        .route("/api/test/finish", post(finish))
        .route("/api/test/points", get(list))
        .route("/api/test/points/{rtu}/{type}/{number}", put(mark))
        .route("/api/test/earlier", get(earlier))
        .route("/api/test/report", get(report))
}

impl From<TestError> for ApiError {
    fn from(error: TestError) -> ApiError {
        let status = match error {
            TestError::Missing(_) => StatusCode::NOT_FOUND,
            TestError::BadInput(_) => StatusCode::BAD_REQUEST,
            TestError::Running(_) | TestError::NotRunning => StatusCode::CONFLICT,
            TestError::Storage(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        ApiError::new(status, error.to_string())
    }
}

fn summary(live: &Live) -> JsonReply {
    let save_error = live.point_tests.save_error();
    let summary = live.point_tests.read(|record| {
        let test = &record.test;
        json!({
            "name": test.name,
            "rtus": test.rtus,
            "started": rfc3339(test.started),
            "finished": test.finished.map(rfc3339),
            "configuration": test.configuration(),
            "configuration_changed": test.configuration_changed(),
            "save_error": save_error,
            "totals": record.totals(),
        })
    })?;
    Ok(Json(summary.into()))
}

async fn status(State(api): State<Api>) -> JsonReply {
    api.render(summary).await
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = r#"an object such as {"name": "ATS", "rtus": [2]}"#)]
struct NewTest {
    name: String,
    rtus: Option<Vec<u64>>,
}

async fn start(State(api): State<Api>, JsonBody(test): JsonBody<NewTest>) -> JsonReply {
    let rtus: Vec<_> =
        test.rtus.iter().flatten().map(|rtu| parse_rtu(&rtu.to_string())).collect::<Result<_, _>>()?;
    api.render(move |live| {
        live.point_tests.start(test.name, &rtus, &live.points, live.clock.now().unix_ms)?;
        summary(live)
    })
    .await
}

async fn finish(State(api): State<Api>) -> JsonReply {
    api.render(|live| {
        live.point_tests.finish(&live.points, live.clock.now().unix_ms)?;
        summary(live)
    })
    .await
}

#[derive(Deserialize)]
struct RowQuery {
    rtu: Option<u8>,
    state: Option<point_test::RowState>,
    offset: Option<usize>,
    limit: Option<usize>,
}

async fn list(State(api): State<Api>, Query(query): Query<RowQuery>) -> JsonReply {
    let limit = query.limit.unwrap_or(USUAL_PAGE).min(LONGEST_PAGE);
    let rows = move |record: &TestRecord<'_>| {
        (record.points.iter())
            .filter(|row| query.rtu.is_none_or(|rtu| rtu == row.rtu))
            .filter(|row| query.state.is_none_or(|state| state == row.state()))
            .skip(query.offset.unwrap_or(0))
            .take(limit)
            .map(show)
            .collect::<Vec<_>>()
    };
    api.render(move |live| Ok(Json(live.point_tests.read(rows)?.unwrap_or_default().into()))).await
}

fn show(row: &TestRow<'_>) -> Value {
    let mut shown = json!({
        "rtu": row.rtu,
        "type": row.kind.name(),
        "point": row.point,
        "name": row.name,
        "state": row.state(),
        "forced_only": row.is_forced_only(),
        "verdict": row.verdict(),
        "remark": row.remark(),
        "marked": row.mark.as_ref().map(|mark| rfc3339(mark.time)),
        "restarted": row.restarted.map(rfc3339),
    });
    for (name, time) in Observation::NAMES.into_iter().zip(row.times) {
        shown[name] = time.map(rfc3339).into();
    }
    shown
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"an object such as {"verdict": "pass", "remark": ""}"#)]
struct NewMark {
    #[serde(default, deserialize_with = "given")]
    verdict: Option<Option<Verdict>>,
    remark: Option<String>,
}

/// Tells `null`, which clears, from a key that is left out.
fn given<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Option<Verdict>>, D::Error> {
    Option::deserialize(from).map(Some)
}

async fn mark(
    State(api): State<Api>,
    PointPath(rtu, point): PointPath,
    JsonBody(NewMark { verdict, remark }): JsonBody<NewMark>,
) -> JsonReply {
    api.render(move |live| {
        Ok(Json(show(&live.point_tests.mark((rtu, point), verdict, remark, live.clock.now().unix_ms)?)))
    })
    .await
}

async fn earlier(State(api): State<Api>) -> JsonReply {
    api.render(|live| Ok(Json(live.point_tests.earlier_ids().into()))).await
}

#[derive(Deserialize)]
struct ReportQuery {
    id: Option<String>,
}

async fn report(State(api): State<Api>, Query(query): Query<ReportQuery>) -> Result<Response, ApiError> {
    let workbook = api.render(move |live| {
        let sheets = match query.id {
            Some(id) => point_test::sheets(&live.point_tests.earlier(&id)?),
            None => (live.point_tests.read(point_test::sheets)?)
                .ok_or_else(|| ApiError::not_found("no test has been started"))?,
        };
        export::workbook(&sheets).map_err(ApiError::internal)
    });
    let headers = [(CONTENT_TYPE, XLSX), (CONTENT_DISPOSITION, r#"attachment; filename="point-test.xlsx""#)];
    Ok((headers, workbook.await?).into_response())
}
