//! The HTTP server: the console, status, points, writes and metrics.

mod access;
mod connection;
mod error;
mod extract;
mod idempotency;
mod kind;
mod routes;
mod section;
pub mod token;

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;
use axum::extract::DefaultBodyLimit;
use axum::middleware;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, mpsc};

pub(super) use self::kind::HttpServer;
pub use self::section::HttpSettings;
pub use super::server::ReloadRequest;
use crate::runtime::listener::{self, Admission};
use crate::runtime::live::Live;

const MAX_CONNECTIONS: usize = 64;
/// Long replies that may be in the making at once. Others wait their turn.
const MAX_RENDERING: usize = 2;

/// What a running server looks up for each request, so that a reload can change it.
#[derive(Clone, PartialEq)]
pub struct Settings {
    /// An empty token matches no request.
    pub token: String,
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").finish_non_exhaustive()
    }
}

/// What every route can reach.
#[derive(Clone)]
struct Api {
    live: Arc<Live>,
    reloads: mpsc::Sender<ReloadRequest>,
    rendering: Arc<Semaphore>,
}

impl Api {
    /// Runs work that grows with the site away from the threads that drivers and masters need.
    async fn render<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Live) -> Result<T, error::ApiError> + Send + 'static,
    ) -> Result<T, error::ApiError> {
        let turn = self.rendering.clone().acquire_owned().await.map_err(error::ApiError::internal)?;
        let live = self.live.clone();
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work(&live)
        });
        task.await.map_err(error::ApiError::internal)?
    }
}

/// Serves until it is dropped, which closes its connections.
pub async fn serve(
    listener: Arc<TcpListener>,
    live: Arc<Live>,
    settings: Arc<ArcSwap<Settings>>,
    reloads: mpsc::Sender<ReloadRequest>,
) {
    let on_loopback = listener.local_addr().is_ok_and(|address| address.ip().to_canonical().is_loopback());
    let api = routes::all()
        .with_state(Api { live: live.clone(), reloads, rendering: Arc::new(Semaphore::new(MAX_RENDERING)) })
        .layer(DefaultBodyLimit::max(extract::MAX_BODY))
        .layer(middleware::from_fn_with_state(live, idempotency::refuse_repeats))
        .layer(middleware::from_fn_with_state(access::AccessRules { settings, on_loopback }, access::guard));
    let app = routes::console::routes()
        .merge(api)
        .layer(middleware::from_fn(error::as_json))
        .layer(middleware::map_response(routes::console::restrict_browsers));
    let serve = |stream, client| connection::converse(stream, client, app.clone());
    listener::accept(listener, "HTTP server", |_| Admission::MakeRoom(MAX_CONNECTIONS), serve).await;
}
