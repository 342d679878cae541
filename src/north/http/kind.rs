//! Joins the HTTP server to the compiler and the engine.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::net::TcpListener;

use super::section::{self, HttpSettings};
use super::{Settings, serve, token};
use crate::north::listeners::Listeners;
use crate::north::server::{RunningServer, Server, ServerContext, Work};
use crate::plan::{Keys, RtuPlan, ServerKind, ServerSettings, SiteSettings};

/// The kind of server that `[http]` turns on.
pub struct HttpServer;

impl ServerKind for HttpServer {
    fn section(&self) -> &'static str {
        "http"
    }

    fn read(&self, keys: &mut Keys<'_>) -> Option<Arc<dyn ServerSettings>> {
        Some(Arc::new(section::read(keys)?))
    }
}

impl Server for HttpServer {
    fn create(&self, context: ServerContext) -> Box<dyn RunningServer> {
        Box::new(RunningHttp {
            context,
            settings: Arc::new(ArcSwap::from_pointee(Settings { token: String::new() })),
            next_token: None,
            listeners: Listeners::new(self.section()),
        })
    }

    fn how_to_try(&self, site: &SiteSettings, rtu: &RtuPlan) -> Vec<String> {
        let Some(address) = site.first_address::<HttpSettings>() else { return Vec::new() };
        vec![
            format!("HTTP    curl http://{address}/api/status"),
            format!("        curl http://{address}/api/rtus/{}/points", rtu.id),
            format!("        the token for writes is in {}", site.data.join("token").display()),
        ]
    }
}

struct RunningHttp {
    context: ServerContext,
    settings: Arc<ArcSwap<Settings>>,
    /// The token of a plan that is loaded, but not yet in force.
    next_token: Option<String>,
    listeners: Listeners,
}

impl RunningServer for RunningHttp {
    fn load<'a>(&'a mut self, site: &'a SiteSettings) -> Work<'a> {
        Box::pin(async move { self.next_token = token_of(site).await })
    }

    fn follow(&mut self, _site: &SiteSettings, listeners: Vec<Arc<TcpListener>>) {
        if let Some(token) = self.next_token.take() {
            self.settings.store(Arc::new(Settings { token }));
        }
        self.listeners.follow(listeners, |listener, task| {
            let ServerContext { live, reloads } = self.context.clone();
            task.spawn(serve(listener, live, self.settings.clone(), reloads));
        });
    }

    fn stop(self: Box<Self>) -> Work<'static> {
        Box::pin(self.listeners.stop())
    }
}

/// `None` if the server is off. It may wait for the disk.
async fn token_of(site: &SiteSettings) -> Option<String> {
    if let Some(token) = &site.server::<HttpSettings>()?.token {
        return Some(token.clone());
    }
    let data = site.data.clone();
    let loaded = tokio::task::spawn_blocking(move || token::load_or_create(&data)).await;
    // The points matter more than the routes that need a token.
    Some(loaded.unwrap_or_else(|panic| Err(panic.into())).unwrap_or_else(|error| {
        tracing::error!("no token, so HTTP refuses whatever needs one: {error}");
        String::new()
    }))
}
