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
    let batches = futures_util::stream::unfold(Watcher::new(api.live, place), move |watcher| {
        progress.note();
        async { watcher.next().await.map(|(batch, watcher)| (Ok::<_, std::io::Error>(batch), watcher)) }
    });
    Ok(([(CONTENT_TYPE, "text/event-stream")], Body::from_stream(batches)).into_response())
}

/// The points of one RTU that have changed since the last batch.
#[derive(Default)]
struct Marked {
    slots: Vec<u32>,
    marks: Vec<Option<Mark>>,
}

#[derive(Clone, Copy)]
struct Mark {
    /// The value before the point's latest change, and how often it had changed until then.
    value: f64,
    edges: u16,
}

impl Mark {
    fn then(self, value: f64) -> Mark {
        Mark { value, edges: self.edges.saturating_add((value != self.value).into()) }
    }
}

impl Marked {
    fn take(&mut self) -> Vec<(Slot, Mark)> {
        let slots = self.slots.drain(..).map(|slot| slot as Slot);
        slots.filter_map(|slot| Some((slot, self.marks[slot].take()?))).collect()
    }
}

struct Marks(Box<[Mutex<Marked>]>);

impl Observer for Marks {
    fn committed(&self, commit: &Commit<'_>) {
        let Marked { slots, marks } = &mut *self.0[commit.rtu.index()].lock();
        for change in commit.changes {
            marks.resize(marks.len().max(change.slot as Slot + 1), None);
            let mark = marks[change.slot as Slot].get_or_insert_with(|| {
                slots.push(change.slot);
                Mark { value: change.old_value, edges: 0 }
            });
            *mark = mark.then(change.old_value);
        }
    }
}

/// One client's view of the site. Drivers know of it only while it exists.
struct Watcher {
    live: Arc<Live>,
    marks: Arc<Marks>,
    /// The tables that the client's slot numbers refer to.
    tables: HashMap<RtuId, Arc<PointTable>>,
    started: Instant,
    last_tick: Option<Instant>,
    _place: OwnedSemaphorePermit,
}

impl Watcher {
    fn new(live: Arc<Live>, place: OwnedSemaphorePermit) -> Watcher {
        let marks = Arc::new(Marks(RtuId::all().map(|_| Mutex::default()).collect()));
        live.points.observe(marks.clone());
        Watcher {
            live,
            marks,
            tables: HashMap::new(),
            started: Instant::now(),
            last_tick: None,
            _place: place,
        }
    }

    async fn next(mut self) -> Option<(Vec<u8>, Watcher)> {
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
            let readings: Vec<_> = (0..table.len()).map(|slot| reading(&points, &table, slot)).collect();
            drop(points);
            let rows = readings.into_iter().enumerate().map(|(slot, (value, quality, time))| {
                let run = table.run(slot);
                (
                    run.first.kind.name(),
                    run.point(slot).number,
                    run.name(slot),
                    &*run.unit,
                    value,
                    quality,
                    time,
                )
            });
            add_event(batch, "snapshot", &Rows { rtu: rtu.get(), points: rows.collect() });
        } else if !marked.is_empty() {
            let rows = marked.into_iter().map(|(slot, mark)| {
                let (value, quality, time) = reading(&points, &table, slot);
                (slot, value, quality, time, mark.then(points.sample(slot).value).edges)
            });
            let changes = Rows { rtu: rtu.get(), points: rows.collect() };
            drop(points);
            add_event(batch, "changes", &changes);
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.live.points.stop_observing(&(self.marks.clone() as Arc<dyn Observer>));
    }
}

#[derive(Serialize)]
struct Rows<Row> {
    rtu: u8,
    points: Vec<Row>,
}

fn reading(points: &RtuPoints, table: &PointTable, slot: Slot) -> (Value, &'static str, Option<i64>) {
    let sample = points.sample(slot);
    let is_text = table.run(slot).first.kind == PointType::Tx;
    let value = if is_text { points.text(slot).into() } else { number(sample.value) };
    (value, sample.quality.name(), sample.unix_ms)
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
    fn drivers_let_go_of_a_watcher_that_has_ended() {
        let live = Arc::new(Live::default());
        let watcher = Watcher::new(live.clone(), Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap());
        let marks = Arc::downgrade(&watcher.marks);
        assert_eq!(marks.strong_count(), 2);
        drop(watcher);
        assert_eq!(marks.strong_count(), 0);
    }
}
