//! "Why this value?"

use axum::extract::State;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Map, Value, json};

use crate::base::time::rfc3339;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::PointPath;
use crate::north::modbus::addresses;
use crate::plan::Plan;
use crate::points::{PointId, PointType, RtuId};
use crate::protocol::inspect::{Explanation, explain, number};
use crate::runtime::live::{Live, Refusal};

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/rtus/{rtu}/points/{type}/{number}/explain", get(show))
}

async fn show(State(api): State<Api>, PointPath(rtu, point): PointPath) -> Result<Json<Value>, ApiError> {
    api.render(move |live| explained(live, rtu, point)).await.map(Json)
}

fn explained(live: &Live, rtu: RtuId, point: PointId) -> Result<Value, ApiError> {
    let no_reload = live.plan_gate.read();
    let site = live.plan.load_full().ok_or(Refusal::NoSuchRtu(rtu))?;
    let plan = site.rtu(rtu).ok_or(Refusal::NoSuchRtu(rtu))?;
    let slot = plan.points.slot(point).ok_or(Refusal::NoSuchPoint(rtu, point))?;
    let history = live.rtu(rtu).history.lock().clone();
    let points = live.points.read(rtu);
    let sample = points.get(point).ok_or(Refusal::NoSuchPoint(rtu, point))?;
    let value = if point.kind == PointType::Tx { points.text(slot).into() } else { number(sample.value) };
    drop((points, no_reload));

    let run = plan.points.run(slot);
    let mut reply = json!({
        "type": point.kind.name(),
        "point": point.number,
        "name": run.name(slot),
        "value": value,
        "unit": &*run.unit,
        "quality": sample.quality.name(),
        "time": sample.unix_ms.map(rfc3339),
        "defined_at": run.place.to_string(),
        "driver": plan.points.traits.driver,
        "source": run.source(slot),
        "north": north(&site, rtu, point),
    });
    let interface = plan.driver.interface();
    let why = interface.map_or_else(Explanation::default, |interface| explain(interface, &history, slot));
    if let (Value::Object(reply), Value::Object(why)) = (&mut reply, json!(why)) {
        reply.extend(why);
    }
    Ok(reply)
}

fn north(site: &Plan, rtu: RtuId, point: PointId) -> Map<String, Value> {
    let modbus = addresses(point);
    let value = if point.kind == PointType::Ai { "Modbus register" } else { "Modbus bit" };
    let object = site.site.iec104.as_ref().and_then(|iec104| iec104.station.bases.address(point));
    let labelled = [
        ("Modbus unit", modbus.value.map(|_| u32::from(rtu.get()))),
        (value, modbus.value.map(u32::from)),
        ("Modbus valid bit", modbus.valid.map(u32::from)),
        ("IEC 104 common address", object.map(|_| u32::from(rtu.get()))),
        ("IEC 104 object", object),
    ];
    let http = format!("/api/rtus/{rtu}/points/{}/{}", point.kind, point.number);
    let known = labelled.into_iter().filter_map(|(label, address)| Some((label.to_owned(), address?.into())));
    known.chain([("HTTP".to_owned(), http.into())]).collect()
}
