//! The site's figures in the text form that Prometheus reads.

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter as Total;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::{Metric, Registry};

use crate::base::counters::Counter;
use crate::base::log_queue;
use crate::base::role::Role;
use crate::north::SERVERS;
use crate::north::http::Api;
use crate::north::http::error::ApiError;
use crate::points::{LinkState, Quality};
use crate::runtime::live::Live;
use crate::south;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labelled<M> = Family<Vec<(&'static str, String)>, M>;

pub(super) fn routes() -> Router<Api> {
    Router::new().route("/metrics", get(metrics))
}

async fn metrics(State(api): State<Api>) -> Result<impl IntoResponse, ApiError> {
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], api.render(as_text).await?))
}

/// Built afresh for each request, so that an RTU that a reload removed leaves nothing behind.
fn as_text(live: &Live) -> Result<String, ApiError> {
    let mut registry = Registry::with_prefix("atsrtu");
    add_site(&mut registry, live);
    for server in SERVERS {
        server.add_metrics(live, &mut registry);
    }
    add_rtus(&mut registry, live);
    let mut text = String::new();
    encode(&mut text, &registry).map_err(ApiError::internal)?;
    Ok(text)
}

fn add_site(registry: &mut Registry, live: &Live) {
    let reload = live.reload.lock().clone();
    let journal = live.journal.health();
    add::<Total>(registry, "journal_lost", "Events that found the journal's queue full").inc_by(journal.lost);
    add::<Total>(registry, "log_dropped", "Entries that found the log's queue full")
        .inc_by(log_queue::dropped());
    let ageing = &live.points.ageing;
    add::<Total>(registry, "ageing_stalls", "Times that an RTU's ageing was held up").inc_by(ageing.stalls());
    for (name, help, value) in [
        ("ageing_ok", "0 while the ageing of some points is held up", ageing.is_running().into()),
        ("journal_disk_low", "1 while the journal has no room to grow", journal.is_disk_low.into()),
        ("journal_ok", "0 while the journal cannot be written", journal.error.is_none().into()),
        ("journal_set_aside", "1 once a damaged journal was set aside", journal.set_aside.is_some().into()),
        ("generation", "Rises with each configuration that is put in force", reload.generation as i64),
        ("reload_error", "1 while the files on disk are faulty", reload.error.is_some().into()),
        ("running_on_last_good", "1 while the saved last good configuration runs", reload.last_good.into()),
        ("active", "1 on the active host, 0 on the standby", (live.role() == Role::Active).into()),
    ] {
        add::<Gauge>(registry, name, help).set(value);
    }
}

fn add_rtus(registry: &mut Registry, live: &Live) {
    let links: Labelled<Gauge> = add(registry, "link_up", "0 while the link of the RTU is down, else 1");
    let own_gauges: Vec<(_, Labelled<Gauge>)> =
        south::driver_gauges().map(|gauge| (gauge, add(registry, gauge.name, gauge.help))).collect();
    let qualities: Labelled<Gauge> = add(registry, "points", "Points of each quality");
    let totals: Vec<Labelled<Total>> =
        Counter::ALL.iter().map(|counter| add(registry, counter.name(), counter.help())).collect();
    for rtu in live.points.rtus() {
        let mut counts = [0; Quality::ALL.len()];
        let link = {
            let points = live.points.read(rtu);
            for slot in 0..points.table().map_or(0, |table| table.len()) {
                counts[points.quality(slot) as usize] += 1;
            }
            points.link()
        };
        let labels = vec![("rtu", rtu.to_string())];
        links.get_or_create(&labels).set((link != LinkState::Down).into());
        for (gauge, family) in &own_gauges {
            for (label, value) in (gauge.read)(live.rtu(rtu)) {
                let labels = vec![("rtu", rtu.to_string()), (gauge.label, label.to_owned())];
                family.get_or_create(&labels).set(value);
            }
        }
        for quality in Quality::ALL {
            let labels = vec![("rtu", rtu.to_string()), ("quality", quality.name().to_owned())];
            qualities.get_or_create(&labels).set(counts[quality as usize]);
        }
        for (&counter, total) in Counter::ALL.iter().zip(&totals) {
            total.get_or_create(&labels).inc_by(live.rtu(rtu).counters.get(counter));
        }
    }
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}
