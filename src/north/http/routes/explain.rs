//! "Why this value?": where one point comes from, and where clients find it.

use axum::extract::State;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Map, Value, json};

use crate::base::time::rfc3339;
use crate::north::SERVERS;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::PointPath;
use crate::plan::Plan;
use crate::points::{LinkState, PointId, PointType, RtuId};
use crate::protocol::inspect::{Explanation, PolledPoint, explain, explain_polled, number};
use crate::protocol::modbus::polling::PollPlan;
use crate::runtime::live::{Live, Refusal};

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/rtus/{rtu}/points/{type}/{number}/explain", get(show))
}

async fn show(State(api): State<Api>, PointPath(rtu, point): PointPath) -> Result<Json<Value>, ApiError> {
    api.render(move |live| explained(live, rtu, point)).await.map(Json)
}

fn explained(live: &Live, rtu: RtuId, point: PointId) -> Result<Value, ApiError> {
    let no_reload = live.plan_gate.read();
    let plan = live.plan.load_full().ok_or(Refusal::NoSuchRtu(rtu))?;
    let rtu_plan = plan.rtu(rtu).ok_or(Refusal::NoSuchRtu(rtu))?;
    let slot = rtu_plan.points.slot(point).ok_or(Refusal::NoSuchPoint(rtu, point))?;
    let history = live.rtu(rtu).history.lock().clone();
    let readings = live.rtu(rtu).readings.lock();
    let points = live.points.read(rtu);
    let sample = points.get(point).ok_or(Refusal::NoSuchPoint(rtu, point))?;
    let value: Value =
        if point.kind == PointType::Tx { points.text(slot).into() } else { number(sample.value) };
    let is_link_up = points.link() == LinkState::Up;
    drop(points);
    let polled = rtu_plan.driver.get::<PollPlan>().map(|poll| (readings.copy_for(&poll), poll));
    drop((readings, no_reload));

    let run = rtu_plan.points.run(slot);
    let mut reply = json!({
        "type": point.kind.name(),
        "point": point.number,
        "name": run.name(slot),
        "value": value,
        "unit": &*run.unit,
        "quality": sample.quality.name(),
        "time": sample.unix_ms.map(rfc3339),
        "defined_at": run.place.to_string(),
        "driver": rtu_plan.points.traits.driver,
        "source": run.source(slot),
        "north": north(&plan, rtu, point),
    });
    let why = match (polled, rtu_plan.driver.interface()) {
        (Some((readings, poll)), _) => {
            let point = PolledPoint { slot, value, quality: sample.quality, is_link_up };
            json!(explain_polled(&poll, &readings, &point))
        }
        (None, Some(interface)) => json!(explain(interface, &history, slot)),
        (None, None) => json!(Explanation::default()),
    };
    if let (Value::Object(reply), Value::Object(why)) = (&mut reply, why) {
        reply.extend(why);
    }
    Ok(reply)
}

/// Where each server's clients find the point. This server's own address comes last.
fn north(plan: &Plan, rtu: RtuId, point: PointId) -> Map<String, Value> {
    let path = format!("/api/rtus/{rtu}/points/{}/{}", point.kind, point.number);
    let others = SERVERS.iter().flat_map(|server| server.addresses(&plan.site, rtu, point));
    others.chain([("HTTP", path.into())]).map(|(label, address)| (label.to_owned(), address)).collect()
}
