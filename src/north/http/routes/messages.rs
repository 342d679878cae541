//! The messages that a person can send to an RTU's peer, and the values that each takes.

use axum::extract::{Path, State};
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};

use crate::model::layout::{Body, Item};
use crate::model::mapping::Message;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::north::http::extract::parse_rtu;
use crate::runtime::live::Refusal;

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/api/rtus/{rtu}/messages", get(list))
}

async fn list(State(api): State<Api>, Path(rtu): Path<String>) -> Result<Json<Value>, ApiError> {
    let rtu = parse_rtu(&rtu)?;
    let plan = api.live.plan.load_full();
    let driver = &plan.as_ref().and_then(|plan| plan.rtu(rtu)).ok_or(Refusal::NoSuchRtu(rtu))?.driver;
    let messages = driver.interface().into_iter().flat_map(|interface| &interface.messages);
    Ok(Json(messages.filter(|message| message.layout.given().next().is_some()).map(describe).collect()))
}

fn describe(Message { name, layout, .. }: &Message) -> Value {
    let (groups, fields): (Vec<&Item>, _) =
        layout.given().partition(|item| matches!(item.body, Body::Group { .. }));
    let fields = fields.into_iter().map(|field| {
        json!({
            "name": field.name,
            "is_text": matches!(field.body, Body::Text(..) | Body::Bytes { .. }),
            "in_records": !layout.groups[0].items.iter().any(|item| std::ptr::eq(item, field)),
        })
    });
    json!({ "message": name, "fields": fields.collect::<Value>(), "takes_records": !groups.is_empty() })
}
