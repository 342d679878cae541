//! Reading a page of events.

use std::path::Path;

use rusqlite::{ToSql, params_from_iter};

use super::store::{self, StoreError};
use crate::points::PointType;

/// A page ends early once its texts take this much.
const MAX_PAGE_BYTES: usize = 32 << 20;

/// Which events to read. All the conditions that are set must hold.
#[derive(Clone, Debug, Default)]
pub struct EventFilter {
    /// Only events with a higher id.
    pub after: Option<i64>,
    /// Only events with a lower id.
    pub before: Option<i64>,
    pub limit: usize,
    /// Give the last events that match, and not the first.
    pub newest: bool,
    pub rtu: Option<u8>,
    /// Names from [`super::EventKind::NAMES`]. Empty means any.
    pub kinds: Vec<String>,
    pub point_type: Option<PointType>,
    pub point: Option<u32>,
    pub from_ms: Option<i64>,
    pub to_ms: Option<i64>,
}

/// An event as it is stored.
pub struct StoredEvent {
    pub id: i64,
    pub unix_ms: i64,
    pub kind: String,
    pub rtu: Option<u8>,
    pub point_type: Option<String>,
    pub point: Option<u32>,
    pub name: Option<String>,
    pub value: Option<f64>,
    pub quality: Option<String>,
    pub text: String,
    /// A JSON object.
    pub details: Option<String>,
}

/// The events that one read gives.
#[derive(Default)]
pub struct EventPage {
    /// The oldest first.
    pub rows: Vec<StoredEvent>,
    /// More events match than the page holds.
    pub has_more: bool,
}

/// Reads on a connection of its own, which cannot change the file.
pub fn read(file: &Path, filter: &EventFilter) -> Result<EventPage, StoreError> {
    fn given<T: ToSql>(value: &Option<T>) -> Option<&dyn ToSql> {
        value.as_ref().map(|value| value as _)
    }
    let (connection, _) = store::open_to_read(file)?;
    let point_type = filter.point_type.map(PointType::name);
    let kinds = (!filter.kinds.is_empty()).then(|| serde_json::json!(filter.kinds).to_string());
    let conditions = [
        (" AND id > ?", given(&filter.after)),
        (" AND id < ?", given(&filter.before)),
        // Without a point, the index would have all of an RTU's events sorted for each page.
        (if filter.point.is_some() { " AND rtu = ?" } else { " AND +rtu = ?" }, given(&filter.rtu)),
        (" AND kind IN (SELECT value FROM json_each(?))", given(&kinds)),
        (" AND type = ?", given(&point_type)),
        (" AND point = ?", given(&filter.point)),
        (" AND time >= ?", given(&filter.from_ms)),
        (" AND time <= ?", given(&filter.to_ms)),
    ];
    let (tests, values): (String, Vec<_>) =
        conditions.into_iter().filter_map(|(test, value)| Some((test, value?))).unzip();
    let order = if filter.newest { "DESC" } else { "ASC" };
    let mut select = connection.prepare(&format!(
        "SELECT * FROM events WHERE 1{tests} ORDER BY id {order} LIMIT {}",
        filter.limit + 1
    ))?;
    let mut page = EventPage::default();
    let mut bytes = 0;
    for row in select.query_map(params_from_iter(values), stored_event)? {
        if page.rows.len() == filter.limit || bytes > MAX_PAGE_BYTES {
            page.has_more = true;
            break;
        }
        let row = row?;
        bytes +=
            row.text.len() + [&row.name, &row.details].into_iter().flatten().map(String::len).sum::<usize>();
        page.rows.push(row);
    }
    if filter.newest {
        page.rows.reverse();
    }
    Ok(page)
}

fn stored_event(row: &rusqlite::Row<'_>) -> rusqlite::Result<StoredEvent> {
    let (id, unix_ms, kind, rtu, point_type, point, name, value, quality, text, details) = row.try_into()?;
    Ok(StoredEvent { id, unix_ms, kind, rtu, point_type, point, name, value, quality, text, details })
}
