//! Every point as server-sent events: a snapshot, and then what has changed.
//!
//! Nothing is queued. Drivers only mark points, and a batch is made when the client has taken the
//! last one, so a slow client gets fewer batches and never needs more than a mark for each point.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::points::number;
use crate::north::http::Api;
use crate::north::http::connection::Progress;
use crate::north::http::error::ApiError;
use crate::points::{Commit, Observer, PointTable, PointType, RtuId, RtuPoints, Slot};
use crate::runtime::live::Live;

const MAX_STREAMS: usize = 16;
const BATCH_EVERY: Duration = Duration::from_millis(200);
const TICK_EVERY: Duration = Duration::from_secs(1);

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/stream", get(stream)).layer(Extension(Arc::new(Semaphore::new(MAX_STREAMS))))
}

async fn stream(
    State(api): State<Api>,
    Extension(places): Extension<Arc<Semaphore>>,
    Extension(progress): Extension<Progress>,
) -> Result<Response, ApiError> {
    let place = places.try_acquire_owned().map_err(|_| {
        ApiError::new(StatusCode::SERVICE_UNAVAILABLE, format!("{MAX_STREAMS} streams are open already"))
    })?;
    let batches = futures_util::stream::unfold(Subscriber::new(api.live, place), move |subscriber| {
        progress.note();
        async {
            subscriber.next().await.map(|(batch, subscriber)| (Ok::<_, std::io::Error>(batch), subscriber))
        }
    });
    Ok(([(CONTENT_TYPE, "text/event-stream")], Body::from_stream(batches)).into_response())
}

/// The points of one RTU that have changed since the last batch.
#[derive(Default)]
struct RtuMarks {
    slots: Vec<u32>,
    marks: Vec<Option<ChangeMark>>,
}

/// How one point has changed since the last batch.
#[derive(Clone, Copy)]
struct ChangeMark {
    /// The value before the point's latest change, and how often it had changed until then.
    value: f64,
    edges: u16,
}

impl ChangeMark {
    fn followed_by(self, value: f64) -> ChangeMark {
        ChangeMark { value, edges: self.edges.saturating_add((value != self.value).into()) }
    }
}

impl RtuMarks {
    fn take(&mut self) -> Vec<(Slot, ChangeMark)> {
        let slots = self.slots.drain(..).map(|slot| slot as Slot);
        slots.filter_map(|slot| Some((slot, self.marks[slot].take()?))).collect()
    }
}

/// One entry for each RTU.
struct SiteMarks(Box<[Mutex<RtuMarks>]>);

impl Observer for SiteMarks {
    fn committed(&self, commit: &Commit<'_>) {
        let RtuMarks { slots, marks } = &mut *self.0[commit.rtu.index()].lock();
        for change in commit.changes {
            marks.resize(marks.len().max(change.slot as Slot + 1), None);
            let mark = marks[change.slot as Slot].get_or_insert_with(|| {
                slots.push(change.slot);
                ChangeMark { value: change.old_value, edges: 0 }
            });
            *mark = mark.followed_by(change.old_value);
        }
    }
}

/// One client's view of the site. Drivers know of it only while it exists.
struct Subscriber {
    live: Arc<Live>,
    marks: Arc<SiteMarks>,
    /// The tables that the client's slot numbers refer to.
    tables: HashMap<RtuId, Arc<PointTable>>,
    started: Instant,
    last_tick: Option<Instant>,
    _place: OwnedSemaphorePermit,
}

impl Subscriber {
    fn new(live: Arc<Live>, place: OwnedSemaphorePermit) -> Subscriber {
        let marks = Arc::new(SiteMarks(RtuId::all().map(|_| Mutex::default()).collect()));
        live.points.observe(marks.clone());
        Subscriber {
            live,
            marks,
            tables: HashMap::new(),
            started: Instant::now(),
            last_tick: None,
            _place: place,
        }
    }

    async fn next(mut self) -> Option<(Vec<u8>, Subscriber)> {
        loop {
            if self.last_tick.is_some() {
                tokio::time::sleep(BATCH_EVERY).await;
            }
            let batch;
            (batch, self) = tokio::task::spawn_blocking(move || (self.batch(), self)).await.ok()?;
            if !batch.is_empty() {
                return Some((batch, self));
            }
        }
    }

    fn batch(&mut self) -> Vec<u8> {
        let mut batch = Vec::new();
        let now = Instant::now();
        let time = self.live.clock.now().unix_ms;
        RtuId::all().for_each(|rtu| self.add_rtu(rtu, &mut batch));
        if !batch.is_empty() || self.last_tick.is_none_or(|last| now - last >= TICK_EVERY) {
            let elapsed = (now - self.started).as_millis() as u64;
            add_event(&mut batch, "tick", &json!({ "time": time, "elapsed_ms": elapsed }));
            self.last_tick = Some(now);
        }
        batch
    }

    fn add_rtu(&mut self, rtu: RtuId, batch: &mut Vec<u8>) {
        // Marks and values are taken under one lock, so a batch never shows half of a message.
        let points = self.live.points.read(rtu);
        let marked = self.marks.0[rtu.index()].lock().take();
        let Some(table) = points.table().cloned() else {
            if self.tables.remove(&rtu).is_some() {
                add_event(batch, "snapshot", &Rows::<()> { rtu: rtu.get(), points: Vec::new() });
            }
            return;
        };
        if self.tables.insert(rtu, table.clone()).is_none_or(|known| !Arc::ptr_eq(&known, &table)) {
            let readings: Vec<_> =
                (0..table.len()).map(|slot| SlotReading::take(&points, &table, slot)).collect();
            drop(points);
            let rows =
                readings.into_iter().enumerate().map(|(slot, reading)| reading.snapshot_row(&table, slot));
            add_event(batch, "snapshot", &Rows { rtu: rtu.get(), points: rows.collect() });
        } else if !marked.is_empty() {
            let rows = marked.into_iter().map(|(slot, mark)| {
                let edges = mark.followed_by(points.sample(slot).value).edges;
                SlotReading::take(&points, &table, slot).change_row(slot, edges)
            });
            let changes = Rows { rtu: rtu.get(), points: rows.collect() };
            drop(points);
            add_event(batch, "changes", &changes);
        }
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.live.points.stop_observing(&(self.marks.clone() as Arc<dyn Observer>));
    }
}

#[derive(Serialize)]
struct Rows<Row> {
    rtu: u8,
    points: Vec<Row>,
}

/// What is copied of a point under its RTU's lock. It is sent as a JSON array, which keeps the stream short.
struct SlotReading {
    value: Value,
    quality: &'static str,
    unix_ms: Option<i64>,
}

impl SlotReading {
    fn take(points: &RtuPoints, table: &PointTable, slot: Slot) -> SlotReading {
        let sample = points.sample(slot);
        let is_text = table.run(slot).first.kind == PointType::Tx;
        let value = if is_text { points.text(slot).into() } else { number(sample.value) };
        SlotReading { value, quality: sample.quality.name(), unix_ms: sample.unix_ms }
    }

    /// `[type, number, name, unit, value, quality, time]`
    fn snapshot_row(self, table: &PointTable, slot: Slot) -> impl Serialize {
        let run = table.run(slot);
        let point = run.point(slot);
        (point.kind.name(), point.number, run.name(slot), &*run.unit, self.value, self.quality, self.unix_ms)
    }

    /// `[slot, value, quality, time, edges]`
    fn change_row(self, slot: Slot, edges: u16) -> impl Serialize {
        (slot, self.value, self.quality, self.unix_ms, edges)
    }
}

/// JSON escapes every line break, so no name can end the event.
fn add_event(batch: &mut Vec<u8>, name: &str, data: &impl Serialize) {
    _ = write!(batch, "event: {name}\ndata: ");
    _ = serde_json::to_writer(&mut *batch, data);
    batch.extend(b"\n\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drivers_let_go_of_a_subscriber_that_has_ended() {
        let live = Arc::new(Live::default());
        let subscriber =
            Subscriber::new(live.clone(), Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap());
        let marks = Arc::downgrade(&subscriber.marks);
        assert_eq!(marks.strong_count(), 2);
        drop(subscriber);
        assert_eq!(marks.strong_count(), 0);
    }
}
