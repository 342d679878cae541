//! Keeps the north servers in step with the plan. `north::RunningServer` describes each step.

use std::sync::Arc;

use serde_json::Map;
use tokio::sync::mpsc;

use crate::north::{ReloadRequest, RunningServer, SERVERS, ServerContext};
use crate::plan::SiteSettings;
use crate::runtime::live::Live;
use crate::south::{Owner, Sockets};

/// One site's servers: one of each kind, whether it is on or off.
pub struct North {
    live: Arc<Live>,
    servers: Vec<NamedServer>,
}

struct NamedServer {
    section: &'static str,
    running: Box<dyn RunningServer>,
}

impl North {
    /// Nothing is served until [`North::follow`].
    pub fn new(live: Arc<Live>, reloads: mpsc::Sender<ReloadRequest>) -> North {
        let context = ServerContext { live: live.clone(), reloads };
        let servers = SERVERS
            .iter()
            .map(|kind| NamedServer { section: kind.section(), running: kind.create(context.clone()) })
            .collect();
        North { live, servers }
    }

    /// The first step for a plan, which may still be refused. It may wait for the disk.
    pub async fn load(&mut self, site: &SiteSettings) {
        for server in &mut self.servers {
            server.running.load(site).await;
        }
    }

    /// The second step, just before the point tables change.
    pub fn prepare(&mut self, site: &SiteSettings) {
        for server in &mut self.servers {
            server.running.prepare(site);
        }
    }

    /// The last step: gives each server its listeners, and lists their addresses in the status.
    pub fn follow(&mut self, site: &SiteSettings, sockets: &Sockets) {
        let mut listening = Map::new();
        for server in &mut self.servers {
            let owner = Owner::North(server.section);
            server.running.follow(site, sockets.tcp(owner).collect());
            let addresses = sockets.addresses(owner);
            if !addresses.is_empty() {
                listening.insert(server.section.into(), addresses.into());
            }
        }
        self.live.details.lock().insert("listening".into(), listening.into());
    }

    /// Returns once every server's tasks have ended.
    pub async fn stop(self) {
        for server in self.servers {
            server.running.stop().await;
        }
    }
}
