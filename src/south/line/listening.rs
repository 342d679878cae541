//! The transport of a line that waits for its peer to connect.

use std::future::poll_fn;
use std::net::IpAddr;
use std::sync::Arc;
use std::task::Poll;

use super::Connection;
use crate::base::rate_limit::RateLimit;
use crate::base::time::LogGate;
use crate::points::RtuId;
use crate::runtime::listener::{CONNECTIONS_PER_SECOND, PAUSE_AFTER_ERROR};
use crate::runtime::live::{Clock, Port};

type AllowList = Box<dyn Fn(IpAddr) -> bool + Send + Sync>;

pub(super) struct Listening {
    ports: Vec<Arc<dyn Port>>,
    is_allowed: AllowList,
    clock: Clock,
    rate_limit: RateLimit,
    /// It came while another connection was in use, and is the next one.
    newcomer: Option<Connection>,
}

impl Listening {
    /// `ports` must be open already. `is_allowed` is asked about each peer that connects.
    pub fn new(ports: Vec<Arc<dyn Port>>, is_allowed: AllowList, clock: Clock) -> Listening {
        let rate_limit = RateLimit::new(CONNECTIONS_PER_SECOND);
        Listening { ports, is_allowed, clock, rate_limit, newcomer: None }
    }

    /// Waits for the next connection. Those that are refused meanwhile are logged for `rtu`.
    pub async fn next(&mut self, rtu: RtuId) -> Connection {
        self.rate_limit.turn().await;
        match self.newcomer.take() {
            Some(connection) => connection,
            None => self.accept(rtu).await,
        }
    }

    /// Ends when a peer has connected, whose connection [`Listening::next`] then gives.
    pub async fn await_newcomer(&mut self, rtu: RtuId) {
        self.newcomer = Some(self.accept(rtu).await);
    }

    async fn accept(&mut self, rtu: RtuId) -> Connection {
        let mut log = LogGate::default();
        loop {
            let on_any_port = poll_fn(|task| {
                let mut polls = self.ports.iter().map(|port| port.poll_accept(task));
                polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
            });
            let why = match on_any_port.await {
                Ok((stream, address)) if (self.is_allowed)(address.ip()) => {
                    return Connection { stream, peer: address.to_string(), pace: Default::default() };
                }
                Ok((_, address)) => format!("{address} is not on the allow list"),
                Err(error) => {
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                    error.to_string()
                }
            };
            if log.allows(self.clock.tick()) {
                tracing::warn!(%rtu, "refused a connection: {why}");
            }
        }
    }
}
