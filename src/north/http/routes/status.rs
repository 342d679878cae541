//! The state of the site and of each RTU.

use axum::extract::State;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Map, Value, json};

use super::reload;
use crate::base::counters::Counter;
use crate::base::log_queue;
use crate::north::SERVERS;
use crate::north::http::Api;
use crate::points::RtuId;
use crate::runtime::live::Live;

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/status", get(status))
}

async fn status(State(Api { live, .. }): State<Api>) -> Json<Value> {
    let reload = live.reload.lock().clone();
    let journal = live.journal.health();
    let mut status = json!({
        "generation": reload.generation,
        "role": live.role().name(),
        "reload_error": reload.error.as_deref().map(reload::summary),
        "reload_faults": reload.error.as_deref().map(reload::listed).unwrap_or_default(),
        "reload_differences": &*reload.differences,
        "running_on_last_good": reload.last_good,
        "journal": {
            "ok": journal.error.is_none(),
            "error": journal.error,
            "lost": journal.lost,
            "disk_low": journal.is_disk_low,
            "set_aside": journal.set_aside.map(|file| file.display().to_string()),
        },
        "ageing": { "ok": live.points.ageing.is_running(), "stalls": live.points.ageing.stalls() },
        "log": { "dropped": log_queue::dropped() },
    });
    for server in SERVERS {
        if let Some(entry) = server.status(&live) {
            status[server.section()] = entry;
        }
    }
    status["rtus"] = RtuId::all().filter_map(|rtu| rtu_status(&live, rtu)).collect();
    Json(with_details(status, &live.details.lock()))
}

fn rtu_status(live: &Live, rtu: RtuId) -> Option<Value> {
    let points = live.points.read(rtu);
    let table = points.table()?.clone();
    let link = points.link();
    drop(points);
    let state = live.rtu(rtu);
    let counters = Counter::ALL.iter().map(|&counter| (counter.name(), state.counters.get(counter)));
    let status = json!({
        "rtu": rtu.get(),
        "name": table.traits.name,
        "driver": table.traits.driver,
        "link": link.name(),
        "counters": counters.collect::<Value>(),
    });
    Some(with_details(status, &state.details.lock()))
}

/// A detail never replaces a field that users' scripts rely on.
fn with_details(mut status: Value, details: &Map<String, Value>) -> Value {
    if let Some(fields) = status.as_object_mut() {
        for (key, value) in details {
            fields.entry(key).or_insert_with(|| value.clone());
        }
    }
    status
}
