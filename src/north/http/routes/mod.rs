//! One file for each group of routes. The token, the limits and the form of errors apply to all.

pub(super) mod console;
mod events;
mod explain;
mod files;
mod force;
mod frames;
mod messages;
mod metrics;
mod point_test;
mod points;
mod records;
mod reload;
mod role;
mod status;
mod stream;

use axum::Router;

use super::Api;

pub(super) fn all() -> Router<Api> {
    Router::new()
        .merge(explain::routes())
        .merge(events::routes())
        .merge(files::routes())
        .merge(force::routes())
        .merge(frames::routes())
        .merge(messages::routes())
        .merge(metrics::routes())
        .merge(points::routes())
        .merge(records::routes())
        .merge(reload::routes())
        .merge(role::routes())
        .merge(status::routes())
        .merge(point_test::routes())
        .merge(stream::routes())
}
