//! Keeps the north servers in step with the plan. One whose address stays keeps its clients.

use std::sync::Arc;

use arc_swap::ArcSwap;
use serde_json::Map;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::own_thread::OwnThread;
use crate::north::http::{self, ReloadRequest};
use crate::north::{iec104, modbus};
use crate::plan::SiteSettings;
use crate::runtime::live::Live;
use crate::south::{Owner, Sockets};

struct Server {
    section: &'static str,
    listener: Arc<TcpListener>,
    task: JoinSet<()>,
}

pub struct North {
    live: Arc<Live>,
    reloads: mpsc::Sender<ReloadRequest>,
    http: Arc<ArcSwap<http::Settings>>,
    modbus: Arc<ArcSwap<modbus::Settings>>,
    iec104: watch::Sender<crate::protocol::iec104::StationSettings>,
    servers: Vec<Server>,
    modbus_thread: OwnThread,
}

impl North {
    pub fn new(live: Arc<Live>, reloads: mpsc::Sender<ReloadRequest>) -> North {
        let http = Arc::new(ArcSwap::from_pointee(http::Settings { token: String::new() }));
        North {
            live,
            reloads,
            http,
            modbus: Arc::default(),
            iec104: watch::Sender::default(),
            servers: Vec::new(),
            modbus_thread: OwnThread::default(),
        }
    }

    /// Comes before the point tables change, so that no master reads a new table by old addresses.
    pub fn prepare(&self, site: &SiteSettings) {
        if let Some(settings) = &site.iec104 {
            self.iec104.send_replace(settings.station.clone());
        }
    }

    /// `token` is what [`token`] gave for this site.
    pub fn follow(&mut self, site: &SiteSettings, sockets: &Sockets, token: Option<String>) {
        if let Some(token) = token {
            self.http.store(Arc::new(http::Settings { token }));
        }
        if let Some(settings) = &site.modbus {
            self.modbus.store(Arc::new(modbus::Settings {
                max_clients: settings.max_clients,
                allow: settings.allow.clone(),
            }));
        }
        let mut old = std::mem::take(&mut self.servers);
        let mut listening = Map::new();
        for (section, _) in site.north() {
            for listener in sockets.tcp(Owner::North(section)) {
                let kept = old
                    .iter()
                    .position(|server| server.section == section && Arc::ptr_eq(&server.listener, &listener));
                let server =
                    kept.map_or_else(|| self.start(section, listener), |index| old.swap_remove(index));
                self.servers.push(server);
            }
            listening.insert(section.into(), sockets.addresses(Owner::North(section)).into());
        }
        self.live.details.lock().insert("listening".into(), listening.into());
    }

    fn start(&mut self, section: &'static str, listener: Arc<TcpListener>) -> Server {
        let live = self.live.clone();
        let mut task = JoinSet::new();
        if let Ok(address) = listener.local_addr() {
            tracing::info!("[{section}] listens on {address}");
        }
        match section {
            "http" => {
                task.spawn(http::serve(listener.clone(), live, self.http.clone(), self.reloads.clone()))
            }
            "iec104" => task.spawn(iec104::serve(listener.clone(), live, self.iec104.subscribe())),
            _ => {
                let thread = self.modbus_thread.handle("atsrtu-modbus");
                task.spawn_on(modbus::serve(listener.clone(), live, self.modbus.clone()), &thread)
            }
        };
        Server { section, listener, task }
    }

    /// Returns once the listeners are closed.
    pub async fn stop(self) {
        for mut server in self.servers {
            server.task.shutdown().await;
        }
        self.modbus_thread.stop().await;
    }
}

/// The HTTP server's token, if the site has that server. It may wait for the disk.
pub async fn token(site: &SiteSettings) -> Option<String> {
    if let Some(token) = &site.http.as_ref()?.token {
        return Some(token.clone());
    }
    let data = site.data.clone();
    let loaded = tokio::task::spawn_blocking(move || http::token::load_or_create(&data)).await;
    // The points matter more than the routes that need a token.
    Some(loaded.unwrap_or_else(|panic| Err(panic.into())).unwrap_or_else(|error| {
        tracing::error!("no token, so HTTP refuses whatever needs one: {error}");
        String::new()
    }))
}
