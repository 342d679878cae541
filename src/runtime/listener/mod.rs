//! The accept loop that every TCP server shares: who may connect, how many, and who makes room.

pub mod modbus;
mod places;
mod transport;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::task::{AbortHandle, JoinSet};
use tokio::time::Instant;

pub use self::places::{Place, Places, SignOfLife};
pub use self::transport::{Listener, Socket};
use crate::base::rate_limit::RateLimit;
use crate::base::time::{LogGate, Tick};
pub use crate::runtime::live::tune;

/// The most that one listener accepts in a second. The rest wait in the system's backlog.
pub const CONNECTIONS_PER_SECOND: u32 = 10_000;
/// An error such as "too many open files" lasts, and would otherwise make the loop spin.
pub(crate) const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// What a server says to a new connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    /// Closed at once, for this reason.
    Refuse(&'static str),
    /// Closed at once if there are already this many.
    IfFewerThan(usize),
    /// The same, but one that has never spoken is closed to make room.
    IfFewerHaveSpoken(usize),
    /// Taken. To keep to this many, the connection that has been idle longest is closed, and one
    /// that never spoke before any that did.
    MakeRoom(usize),
}

/// Whether `address` is on an allow list. An empty list allows anyone.
pub fn is_allowed(allow: &[IpAddr], address: IpAddr) -> bool {
    // A listener on `[::]` sees IPv4 peers as `::ffff:a.b.c.d`.
    allow.is_empty() || allow.iter().any(|allowed| allowed.to_canonical() == address.to_canonical())
}

/// One connection, as its task sees it.
#[derive(Clone, Debug)]
pub struct Client {
    pub address: SocketAddr,
    /// The connection with the lowest rank is the first to go.
    rank: Arc<AtomicU64>,
    /// Counts the listener's events, which orders them without reading a clock.
    events: Arc<AtomicU64>,
}

impl Client {
    const HAS_SPOKEN: u64 = 1 << 63;

    fn new(address: SocketAddr, events: Arc<AtomicU64>) -> Client {
        Client { address, rank: Arc::new(events.fetch_add(1, Ordering::Relaxed).into()), events }
    }

    /// Records a sign of life: a whole request, not just any bytes.
    pub fn spoke(&self) {
        self.rank.store(Self::HAS_SPOKEN | self.events.fetch_add(1, Ordering::Relaxed), Ordering::Relaxed);
    }
}

/// Runs `serve` as a task for each connection that `admit` takes. The task's error says why the
/// server closed it, and is logged at a limited rate. Dropping this future ends every task.
pub async fn accept<L: Listener + ?Sized, Task>(
    listener: Arc<L>,
    server: &str,
    mut admit: impl FnMut(SocketAddr) -> Admission,
    mut serve: impl FnMut(L::Socket, Client) -> Task,
) where
    Task: Future<Output = std::io::Result<()>> + Send + 'static,
{
    let mut log = Log { server, gate: LogGate::default(), start: Instant::now() };
    let events = Arc::new(AtomicU64::new(0));
    let mut tasks = JoinSet::new();
    let mut open: Vec<(Client, AbortHandle)> = Vec::new();
    let mut rate_limit = RateLimit::new(CONNECTIONS_PER_SECOND);
    loop {
        let accepted = tokio::select! {
            biased;
            Some(ended) = tasks.join_next() => {
                if let Ok((address, Err(error))) = ended {
                    log.warn(format_args!("closed the connection from {address}: {error}"));
                }
                continue;
            }
            accepted = listener.next() => accepted,
        };
        let (stream, address) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                log.warn(format_args!("cannot accept a connection: {error}"));
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                continue;
            }
        };
        rate_limit.turn().await;
        open.retain(|(_, task)| !task.is_finished());
        let limit = match admit(address) {
            Admission::Refuse(reason) => {
                log.warn(format_args!("refused {address}: {reason}"));
                continue;
            }
            Admission::IfFewerThan(limit) if open.len() < limit => limit,
            Admission::IfFewerHaveSpoken(limit) if speakers(&open) < limit => limit,
            Admission::MakeRoom(limit) if limit > 0 => limit,
            Admission::IfFewerThan(limit)
            | Admission::IfFewerHaveSpoken(limit)
            | Admission::MakeRoom(limit) => {
                log.warn(format_args!("refused {address}: the limit of {limit} connections is reached"));
                continue;
            }
        };
        while let Some(idlest) = idlest(&open).filter(|_| open.len() >= limit) {
            let (client, task) = open.swap_remove(idlest);
            task.abort();
            log.warn(format_args!("closed the idlest of {limit} connections, from {}", client.address));
        }
        let client = Client::new(address, events.clone());
        let task = serve(stream, client.clone());
        open.push((client, tasks.spawn(async move { (address, task.await) })));
        // In a burst, this lets each newcomer speak, and each closed socket go, before the next.
        tokio::task::yield_now().await;
    }
}

fn speakers(open: &[(Client, AbortHandle)]) -> usize {
    open.iter().filter(|(client, _)| client.rank.load(Ordering::Relaxed) >= Client::HAS_SPOKEN).count()
}

fn idlest(open: &[(Client, AbortHandle)]) -> Option<usize> {
    (0..open.len()).min_by_key(|&index| open[index].0.rank.load(Ordering::Relaxed))
}

struct Log<'a> {
    server: &'a str,
    gate: LogGate,
    start: Instant,
}

impl Log<'_> {
    fn warn(&mut self, line: std::fmt::Arguments<'_>) {
        if self.gate.allows(Tick(0) + self.start.elapsed()) {
            tracing::warn!("{}: {line}", self.server);
        }
    }
}
