//! What the engine and the HTTP routes need from a kind of server.

use std::pin::Pin;
use std::sync::Arc;

use prometheus_client::registry::Registry;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};

use crate::base::diagnostic::Diagnostics;
use crate::files::export;
use crate::plan::{RtuPlan, ServerKind, SiteSettings};
use crate::points::{PointId, PointTable, RtuId, Slot};
use crate::runtime::live::Live;

/// Asks the engine to load the files again. It answers whether anything changed.
pub type ReloadRequest = oneshot::Sender<Result<bool, Arc<Diagnostics>>>;

/// What an `async fn` of a trait object gives. Write `Box::pin(async move { .. })`.
pub type Work<'a> = Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

/// The parts of the running site that a server may keep.
#[derive(Clone)]
pub struct ServerContext {
    pub live: Arc<Live>,
    pub reloads: mpsc::Sender<ReloadRequest>,
}

/// A kind of north server. All of these are called for every site, also where the server is off.
pub trait Server: ServerKind {
    /// Makes the part that runs, once for each site. It serves nothing until it follows a plan.
    fn create(&self, context: ServerContext) -> Box<dyn RunningServer>;

    /// Its entry in `GET /api/status`, which stands under the name of its section.
    fn status(&self, _live: &Live) -> Option<Value> {
        None
    }

    /// Adds its figures to `GET /metrics`. Each name starts with that of its section.
    fn add_metrics(&self, _live: &Live, _registry: &mut Registry) {}

    /// Where its clients find a point, as labels and values for "Why this value?".
    fn addresses(&self, _site: &SiteSettings, _rtu: RtuId, _point: PointId) -> Vec<(&'static str, Value)> {
        Vec::new()
    }

    /// The headers of its columns in `atsrtu points`.
    fn list_headers(&self) -> &'static [&'static str] {
        &[]
    }

    /// One point's cells under [`Server::list_headers`].
    fn list_cells(&self, _site: &SiteSettings, _table: &PointTable, _slot: Slot) -> Vec<export::Value> {
        Vec::new()
    }

    /// The headers of its columns at the end of `atsrtu points`. A new column goes here, since scripts
    /// may count the released ones.
    fn appended_headers(&self) -> &'static [&'static str] {
        &[]
    }

    /// One point's cells under [`Server::appended_headers`].
    fn appended_cells(&self, _table: &PointTable, _slot: Slot) -> Vec<export::Value> {
        Vec::new()
    }

    /// The demo's lines on how to read `rtu` through this server. There are none while it is off.
    fn how_to_try(&self, _site: &SiteSettings, _rtu: &RtuPlan) -> Vec<String> {
        Vec::new()
    }
}

/// One site's server of one kind. For each plan, the first one included, the engine calls `load`,
/// `prepare` and `follow` in that order. It does so also if the plan has this server off.
pub trait RunningServer: Send + Sync {
    /// Fetches what the plan needs from the disk. The plan may still be refused, so clients must see
    /// no change yet.
    fn load<'a>(&'a mut self, _site: &'a SiteSettings) -> Work<'a> {
        Box::pin(async {})
    }

    /// Called when the plan can no longer be refused, just before the point tables change.
    fn prepare(&mut self, _site: &SiteSettings) {}

    /// Starts, changes or ends the service, now that the plan is in force. `listeners` are bound to
    /// the addresses in its settings, and an address that stays keeps its listener.
    fn follow(&mut self, site: &SiteSettings, listeners: Vec<Arc<TcpListener>>);

    /// Ends its tasks, and waits until they have ended.
    fn stop(self: Box<Self>) -> Work<'static>;
}
