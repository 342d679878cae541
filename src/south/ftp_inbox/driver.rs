//! The running `ftp-inbox` driver: admits clients, and keeps the points true to the stored files.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::timeout;

use super::login::Logins;
use super::session;
use super::store::FileStore;
use crate::protocol::received_files::InboxPlan;
use crate::runtime::listener::{self, Admission};
use crate::south::Context;

/// A file's age is read from the wall clock, which may be set. This often, it is read again.
const CLOCK_CHECK: Duration = Duration::from_secs(2);

/// Serves clients on `listeners` and keeps the points up to date, until the context has no plan.
pub async fn run(context: Context<InboxPlan>, listeners: Vec<Arc<TcpListener>>) {
    let store = Arc::new(FileStore::new(context.clone()));
    let logins = Arc::new(Logins::new(context.clone()));
    let mut servers = JoinSet::new();
    for listener in listeners {
        servers.spawn(serve(listener, store.clone(), logins.clone()));
    }
    while context.hold().is_some() {
        let store = store.clone();
        if let Err(error) = spawn_blocking(move || store.follow_plan()).await {
            tracing::error!(rtu = %context.rtu, "cannot read the stored files: {error}");
        }
        _ = timeout(CLOCK_CHECK, context.state().wake.notified()).await;
    }
}

async fn serve(listener: Arc<TcpListener>, store: Arc<FileStore>, logins: Arc<Logins>) {
    let admit = |address: SocketAddr| match store.plan() {
        Some(plan) if listener::is_allowed(&plan.settings.allow, address.ip()) => {
            Admission::IfFewerHaveSpoken(plan.settings.max_clients)
        }
        _ => Admission::Refuse("it is not on the allow list"),
    };
    let converse = |stream, client| session::converse(stream, client, store.clone(), logins.clone());
    listener::accept(listener, &format!("RTU {}", store.context.rtu), admit, converse).await;
}
