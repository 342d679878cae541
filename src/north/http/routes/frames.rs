//! The frame monitor: an RTU's latest frames, with their fields named.

use axum::extract::{Path, Query, State};
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::base::time::rfc3339;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::parse_rtu;
use crate::points::RtuId;
use crate::protocol::inspect::{Dissector, ModbusMonitor, NamedField, hex};
use crate::runtime::live::{Live, Refusal};

const MAX_FIELDS_OF_MESSAGE: usize = 4000;
/// A reply ends with the frame that takes it past this many fields.
const MAX_FIELDS_OF_REPLY: usize = 40_000;

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/rtus/{rtu}/frames", get(list))
}

#[derive(Deserialize)]
struct FrameQuery {
    #[serde(default)]
    after: u64,
}

/// What is known of one frame. It is empty for an RTU that has neither a Frame sheet nor Modbus.
#[derive(Default)]
struct FrameContents {
    message: Option<String>,
    note: Option<String>,
    fields: Vec<NamedField>,
}

async fn list(
    State(api): State<Api>,
    Path(rtu): Path<String>,
    Query(query): Query<FrameQuery>,
) -> Result<Json<Value>, ApiError> {
    let rtu = parse_rtu(&rtu)?;
    api.render(move |live| frames_after(live, rtu, query.after)).await.map(Json)
}

fn frames_after(live: &Live, rtu: RtuId, after: u64) -> Result<Value, ApiError> {
    let plan = live.plan.load_full().ok_or(Refusal::NoSuchRtu(rtu))?;
    let driver = &plan.rtu(rtu).ok_or(Refusal::NoSuchRtu(rtu))?.driver;
    let mut modbus = driver.modbus_end().map(ModbusMonitor::new);
    let framed = driver.interface().filter(|interface| !interface.framing.layers.is_empty());
    let mut dissector = framed.map(|interface| Dissector::new(interface));
    let (kept, mut next) = live.rtu(rtu).monitor.watch(live.clock.tick());
    // An id that was never given out is from before a restart.
    let after = if after > next { 0 } else { after };
    let missed = kept.first().filter(|_| after > 0).map_or(0, |oldest| oldest.id.saturating_sub(after + 1));
    let mut frames = Vec::new();
    let mut fields = 0;
    for frame in &kept {
        // Frames that were shown before may be the request, or the first fragments, of one that was not.
        let most = if frame.id > after { MAX_FIELDS_OF_MESSAGE } else { 0 };
        let contents = if let Some(modbus) = &mut modbus {
            let seen = modbus.dissect(frame, most);
            FrameContents { message: seen.message, note: seen.refused.or(seen.note), fields: seen.fields }
        } else if let Some(dissector) = &mut dissector {
            let seen = dissector.dissect(&frame.bytes, Some(frame.direction), frame.at.tick, most);
            FrameContents {
                message: seen.message.map(|message| message.name.clone()),
                note: seen.note.or(seen.refused),
                fields: seen.fields,
            }
        } else {
            FrameContents::default()
        };
        if frame.id <= after {
            continue;
        }
        fields += contents.fields.len();
        frames.push(json!({
            "id": frame.id,
            "time": rfc3339(frame.at.unix_ms),
            "direction": frame.direction.name(),
            "hex": hex(&frame.bytes),
            "message": contents.message,
            "refused": frame.refused,
            "note": contents.note.filter(|_| frame.refused.is_none()),
            "fields": contents.fields,
        }));
        if fields > MAX_FIELDS_OF_REPLY {
            next = frame.id;
            break;
        }
    }
    Ok(json!({ "next": next, "missed": missed, "frames": frames }))
}
