//! Runs a site: puts a plan in force, and replaces it when the files change.

mod journal_records;
mod journalling;
mod last_good;
mod north;
mod point_test;
mod reload;
mod running;
mod wakeups;
mod watch;

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

pub use self::last_good::settings as last_good_settings;
use self::reload::Reloader;
pub use self::running::Running;
use crate::base::diagnostic::{Diagnostic, Diagnostics, Place};
use crate::north::ReloadRequest;
use crate::plan::Source;
use crate::runtime::live::Live;

/// Requests to reload that may wait. Further ones wait at their senders.
const WAITING_RELOADS: usize = 4;

/// A running site. Dropping it stops the site; [`Engine::stop`] also waits for that.
pub struct Engine {
    live: Arc<Live>,
    reloads: mpsc::Sender<ReloadRequest>,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Engine {
    /// If the files are faulty it starts on the last good copy of them, unless `strict`.
    pub async fn start(source: Source, strict: bool) -> Result<Engine, Diagnostics> {
        let live = Arc::new(Live::default());
        live.details.lock().insert("site".into(), source.name().into());
        let (reloads, requests) = mpsc::channel(WAITING_RELOADS);
        let reloader = match Reloader::start(source, strict, live.clone(), reloads.clone()).await {
            Ok(reloader) => reloader,
            Err(faults) => {
                journalling::refused(&live, &faults);
                live.journal.stop().await;
                return Err(faults);
            }
        };
        let (stop, stopped) = oneshot::channel();
        Ok(Engine { live, reloads, stop, task: tokio::spawn(reloader.run(requests, stopped)) })
    }

    /// The points and the other state that drivers and servers share.
    pub fn live(&self) -> &Arc<Live> {
        &self.live
    }

    /// Loads the files now. False if they are the ones in force.
    pub async fn reload(&self) -> Result<bool, Arc<Diagnostics>> {
        let (request, outcome) = oneshot::channel();
        // If the engine has stopped, the request is dropped, which ends the wait below.
        _ = self.reloads.send(request).await;
        let stopped = || Arc::new(Diagnostic::error(Place::file(""), "the engine has stopped").into());
        outcome.await.unwrap_or_else(|_| Err(stopped()))
    }

    /// Returns once the servers and drivers have ended, and the journal is closed.
    pub async fn stop(self) {
        drop(self.stop);
        if let Err(error) = self.task.await {
            tracing::error!("the engine failed: {error}");
        }
    }
}
