//! The journal's events, as JSON, CSV or a workbook.

use axum::Router;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde::{Deserialize, Serializer};
use serde_json::{Map, Value, json};
use tokio::sync::Semaphore;

use super::points::number;
use crate::base::time::rfc3339;
use crate::files::export::{self, SheetData};
use crate::north::http::Api;
use crate::north::http::error::{ApiError, JSON};
use crate::north::http::extract::parse_type;
use crate::runtime::journal::{EventFilter, EventKind, EventPage, StoredEvent};

/// An export is slow, so they take turns and leave room for the other routes.
static EXPORTING: Semaphore = Semaphore::const_new(1);

const DEFAULT_LIMIT: usize = 1000;
const MAX_LIMIT: usize = 100_000;
const COLUMNS: [&str; 11] =
    ["Id", "Time", "Kind", "RTU", "Type", "Point", "Name", "Value", "Quality", "Text", "Details"];
/// Excel's limit, in UTF-16 units, of which a character takes at most two.
const LONGEST_CELL: usize = 32_767 / 2;
const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/events", get(list))
}

#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum ReplyFormat {
    #[default]
    Json,
    Csv,
    Xlsx,
}

/// The parameters of a request. One with an empty value, as a form sends it, is the same as none.
struct EventQuery(Vec<(String, String)>);

impl EventQuery {
    fn take<T>(
        &self,
        name: &str,
        takes: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, ApiError> {
        let given = self.0.iter().rfind(|(key, text)| key == name && !text.is_empty());
        let refuse = |text| ApiError::bad_request(format!("{name} cannot be `{text}`; it takes {takes}"));
        given.map(|(_, text)| parse(text).ok_or_else(|| refuse(text))).transpose()
    }

    fn number<T: std::str::FromStr>(&self, name: &str) -> Result<Option<T>, ApiError> {
        self.take(name, "a whole number", |text| text.parse().ok())
    }

    fn time(&self, name: &str) -> Result<Option<i64>, ApiError> {
        self.take(name, "a time such as 2026-03-01T08:00:00+08:00", |text| {
            // The + of an offset arrives as a space unless it was escaped.
            let time = text.parse::<jiff::Timestamp>().or_else(|_| text.replace(' ', "+").parse());
            time.ok().map(|time| time.as_millisecond())
        })
    }

    fn filter(&self, format: ReplyFormat) -> Result<EventFilter, ApiError> {
        let kinds = self.take("kind", &EventKind::NAMES.join(", "), |text| {
            text.split(',').map(|kind| EventKind::NAMES.contains(&kind).then(|| kind.to_owned())).collect()
        })?;
        let limit = self.number("limit")?.unwrap_or(if format == ReplyFormat::Json {
            DEFAULT_LIMIT
        } else {
            MAX_LIMIT
        });
        Ok(EventFilter {
            after: self.number("after")?,
            before: self.number("before")?,
            limit: limit.min(MAX_LIMIT),
            newest: self.take("newest", "true or false", |text| text.parse().ok())?.unwrap_or(false),
            rtu: self.number("rtu")?,
            kinds: kinds.unwrap_or_default(),
            point_type: self.take("type", "DI, AI, DO or TX", |text| parse_type(text).ok())?,
            point: self.number("point")?,
            from_ms: self.time("from")?,
            to_ms: self.time("to")?,
        })
    }
}

async fn list(
    State(api): State<Api>,
    Query(query): Query<Vec<(String, String)>>,
) -> Result<Response, ApiError> {
    let query = EventQuery(query);
    let format =
        query.take("format", "json, csv or xlsx", |text| ReplyFormat::deserialize(json!(text)).ok())?;
    let format = format.unwrap_or_default();
    let filter = query.filter(format)?;
    api.live.journal.committed().await;
    let turn = if matches!(format, ReplyFormat::Json) { None } else { EXPORTING.acquire().await.ok() };
    api.render(move |live| {
        let _turn = turn;
        let page = live.journal.read(&filter).map_err(|fault| {
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, format!("the journal cannot be read: {fault}"))
        })?;
        Ok(([("atsrtu-more", page.has_more.to_string())], reply(page, format)?).into_response())
    })
    .await
}

fn reply(page: EventPage, format: ReplyFormat) -> Result<Response, ApiError> {
    let (content_type, ending, body) = match format {
        ReplyFormat::Json => {
            let mut body = Vec::new();
            let rows = page.rows.into_iter().map(as_json);
            serde_json::Serializer::new(&mut body).collect_seq(rows).map_err(ApiError::internal)?;
            return Ok(([(CONTENT_TYPE, JSON)], body).into_response());
        }
        // Without the mark, Excel reads Chinese names in the local code page.
        ReplyFormat::Csv => {
            ("text/csv; charset=utf-8", "csv", ["\u{FEFF}".into(), export::csv(cells(page))].concat())
        }
        ReplyFormat::Xlsx => {
            let sheet =
                SheetData { name: "Events".into(), rows: cells(page).collect(), ..SheetData::default() };
            (XLSX, "xlsx", export::workbook(&[sheet]).map_err(ApiError::internal)?)
        }
    };
    let disposition = format!("attachment; filename=\"events.{ending}\"");
    Ok(([(CONTENT_TYPE, content_type), (CONTENT_DISPOSITION, &disposition)], body).into_response())
}

fn as_json(row: StoredEvent) -> Value {
    let mut event = json!({
        "id": row.id,
        "time": rfc3339(row.unix_ms),
        "kind": row.kind,
        "rtu": row.rtu,
        "type": row.point_type,
        "point": row.point,
        "name": row.name,
        "value": row.value.map(number),
        "quality": row.quality,
        "text": row.text,
    });
    let details = row.details.and_then(|details| serde_json::from_str::<Map<_, _>>(&details).ok());
    details.into_iter().flatten().for_each(|(field, value)| event[field] = value);
    event
}

/// A file that is not the whole answer says so in its last row.
fn cells(page: EventPage) -> impl Iterator<Item = Vec<export::Value>> {
    let text = |text: Option<String>| {
        export::Value::from(text.unwrap_or_default().chars().take(LONGEST_CELL).collect::<String>().as_str())
    };
    let figure = |number: Option<f64>| number.map_or(export::Value::Empty, export::Value::Number);
    let rows = page.rows.into_iter().map(move |row| {
        vec![
            figure(Some(row.id as f64)),
            text(Some(rfc3339(row.unix_ms))),
            text(Some(row.kind)),
            figure(row.rtu.map(f64::from)),
            text(row.point_type),
            figure(row.point.map(f64::from)),
            text(row.name),
            figure(row.value),
            text(row.quality),
            text(Some(row.text)),
            text(row.details),
        ]
    });
    let note =
        COLUMNS.map(|column| if column == "Text" { "More events match than this file holds" } else { "" });
    let as_row = |words: [&str; 11]| words.map(export::Value::from).to_vec();
    [as_row(COLUMNS)].into_iter().chain(rows).chain(page.has_more.then(|| as_row(note)))
}
