//! Keeps one task on each address of a server. An address that stays through a reload keeps its clients.

use std::sync::Arc;

use tokio::net::TcpListener;
use tokio::task::JoinSet;

/// The tasks that accept one server's clients. Dropping it ends them.
pub struct Listeners {
    section: &'static str,
    serving: Vec<Serving>,
}

struct Serving {
    listener: Arc<TcpListener>,
    task: JoinSet<()>,
}

impl Listeners {
    /// `section` names the server in the log.
    pub fn new(section: &'static str) -> Listeners {
        Listeners { section, serving: Vec::new() }
    }

    /// Calls `spawn` for each listener that is new, and ends the tasks of those that are gone.
    pub fn follow(
        &mut self,
        listeners: Vec<Arc<TcpListener>>,
        mut spawn: impl FnMut(Arc<TcpListener>, &mut JoinSet<()>),
    ) {
        let mut old = std::mem::take(&mut self.serving);
        for listener in listeners {
            if let Some(index) = old.iter().position(|serving| Arc::ptr_eq(&serving.listener, &listener)) {
                self.serving.push(old.swap_remove(index));
                continue;
            }
            if let Ok(address) = listener.local_addr() {
                tracing::info!("[{}] listens on {address}", self.section);
            }
            let mut task = JoinSet::new();
            spawn(listener.clone(), &mut task);
            self.serving.push(Serving { listener, task });
        }
    }

    /// Returns once the tasks have ended.
    pub async fn stop(self) {
        for mut serving in self.serving {
            serving.task.shutdown().await;
        }
    }
}
