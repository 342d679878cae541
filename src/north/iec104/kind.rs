//! Joins the IEC 104 server to the compiler and the engine.

use std::sync::Arc;

use prometheus_client::registry::Registry;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::watch;

use super::counters::Iec104Counters;
use super::section::{self, Iec104Settings};
use super::{fit, serve};
use crate::base::diagnostic::Diagnostics;
use crate::files::export;
use crate::north::listeners::Listeners;
use crate::north::server::{RunningServer, Server, ServerContext, Work};
use crate::plan::{Keys, RtuPlan, ServerKind, ServerSettings, SiteSettings};
use crate::points::{PointId, PointTable, PointType, RtuId, Slot};
use crate::protocol::iec104::StationSettings;
use crate::runtime::live::Live;

/// The kind of server that `[iec104]` turns on.
pub struct Iec104Server;

impl ServerKind for Iec104Server {
    fn section(&self) -> &'static str {
        "iec104"
    }

    fn read(&self, keys: &mut Keys<'_>) -> Option<Arc<dyn ServerSettings>> {
        Some(Arc::new(section::read(keys)?))
    }

    fn check_points(&self, site: &SiteSettings, table: &PointTable, faults: &mut Diagnostics) {
        if let Some(settings) = site.server::<Iec104Settings>() {
            fit::check_formats(table, faults);
            fit::check_addresses(table, settings.station.bases, faults);
        }
    }
}

impl Server for Iec104Server {
    fn create(&self, context: ServerContext) -> Box<dyn RunningServer> {
        Box::new(RunningIec104 {
            live: context.live,
            settings: watch::Sender::default(),
            listeners: Listeners::new(self.section()),
        })
    }

    fn status(&self, live: &Live) -> Option<Value> {
        Some(Iec104Counters::of(live).status())
    }

    fn add_metrics(&self, live: &Live, registry: &mut Registry) {
        Iec104Counters::of(live).add_metrics(registry);
    }

    fn addresses(&self, site: &SiteSettings, rtu: RtuId, point: PointId) -> Vec<(&'static str, Value)> {
        let settings = site.server::<Iec104Settings>();
        let Some(object) = settings.and_then(|settings| settings.station.bases.address(point)) else {
            return Vec::new();
        };
        vec![("IEC 104 common address", rtu.get().into()), ("IEC 104 object", object.into())]
    }

    fn list_headers(&self) -> &'static [&'static str] {
        &["iec104_address", "iec104_format"]
    }

    fn list_cells(&self, site: &SiteSettings, table: &PointTable, slot: Slot) -> Vec<export::Value> {
        let bases = site.server::<Iec104Settings>().map(|iec104| iec104.station.bases).unwrap_or_default();
        let point = table.point(slot);
        let format =
            if point.kind == PointType::Ai { table.iec104_format(table.run(slot)).name() } else { "" };
        vec![export::Value::whole(bases.address(point)), format.into()]
    }

    fn how_to_try(&self, site: &SiteSettings, rtu: &RtuPlan) -> Vec<String> {
        let Some(address) = site.first_address::<Iec104Settings>() else { return Vec::new() };
        vec![format!("IEC 104 {address}, common address {}", rtu.id)]
    }
}

struct RunningIec104 {
    live: Arc<Live>,
    settings: watch::Sender<StationSettings>,
    listeners: Listeners,
}

impl RunningServer for RunningIec104 {
    /// The settings change before the tables, so that no master reads a new table by old addresses.
    fn prepare(&mut self, site: &SiteSettings) {
        if let Some(settings) = site.server::<Iec104Settings>() {
            self.settings.send_replace(settings.station.clone());
        }
    }

    fn follow(&mut self, _site: &SiteSettings, listeners: Vec<Arc<TcpListener>>) {
        self.listeners.follow(listeners, |listener, task| {
            task.spawn(serve(listener, self.live.clone(), self.settings.subscribe()));
        });
    }

    fn stop(self: Box<Self>) -> Work<'static> {
        Box::pin(self.listeners.stop())
    }
}
