//! The driver's loop: one connection after another.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::stream::{Ended, Terms, converse};
use crate::base::counters::Counter;
use crate::base::rate_limit::RateLimit;
use crate::base::time::LogGate;
use crate::plan::{StreamEnd, StreamPlan};
use crate::points::LinkState;
use crate::runtime::listener;
use crate::runtime::live::{Command, Port, Refusal, Stream};
use crate::south::Context;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// From a lost frame to the new connection that recovers from it. It doubles while losses go on,
/// so that a noisy line is still up for most of the time.
const FIRST_RECOVERY_WAIT: Duration = Duration::from_secs(2);
const LONGEST_RECOVERY_WAIT: Duration = Duration::from_secs(30);

/// A server has `listeners`, and a client none.
pub async fn run(context: Context<StreamPlan>, listeners: Vec<Arc<dyn Port>>) {
    let commands = context.live.take_commands(context.rtu);
    let terms = Terms { has_choice: false, recovery_wait: FIRST_RECOVERY_WAIT, late_starts: 0 };
    let mut driver =
        Tcp { context: &context, commands, log: LogGate::default(), trusts_connection: true, terms };
    let end = context.hold().map(|held| held.plan.end.clone());
    match end {
        Some(StreamEnd::Connect(addresses)) => driver.client(&addresses).await,
        Some(StreamEnd::Listen { .. }) => driver.server(&listeners).await,
        None => {}
    }
}

struct Tcp<'a> {
    context: &'a Context<StreamPlan>,
    commands: mpsc::Receiver<Command>,
    log: LogGate,
    /// After a peer has gone silent, never spoken or been the standby, a new connection alone is no sign that it works.
    trusts_connection: bool,
    terms: Terms,
}

impl Tcp<'_> {
    async fn client(&mut self, addresses: &[String]) {
        self.terms.has_choice = addresses.len() > 1;
        let network = &self.context.live.network;
        let mut pause = FIRST_PAUSE;
        let mut reported = false;
        loop {
            let mut untried = addresses;
            while let [address, rest @ ..] = untried {
                let connected = self.while_down(timeout(CONNECT_TIMEOUT, network.connect(address))).await;
                match connected.unwrap_or_else(|elapsed| Err(elapsed.into())) {
                    Ok(stream) => {
                        let (ended, heard) = self.connection(stream, address, std::future::pending()).await;
                        pause = if heard { FIRST_PAUSE } else { pause };
                        reported = false;
                        match ended {
                            Ended::Stopped => return,
                            // The same peer again, and at once: what it sends meanwhile is lost.
                            Ended::StatesLost => continue,
                            _ => {}
                        }
                    }
                    Err(error) if !reported => {
                        self.warn(format_args!("cannot connect to {address}: {error}; trying again for ever"))
                    }
                    Err(_) => {}
                }
                untried = rest;
            }
            self.while_down(sleep(pause)).await;
            pause = LONGEST_PAUSE.min(pause * 2);
            reported = true;
        }
    }

    /// One peer at a time. A new connection replaces the old, whose peer has most likely restarted.
    async fn server(&mut self, listeners: &[Arc<dyn Port>]) {
        let context = self.context;
        let mut waiting = None;
        let mut rate_limit = RateLimit::new(listener::CONNECTIONS_PER_SECOND);
        loop {
            self.while_down(rate_limit.turn()).await;
            let (stream, address) = match waiting.take() {
                Some(accepted) => accepted,
                None => self.while_down(accept(context, listeners)).await,
            };
            let rival = async { waiting = Some(accept(context, listeners).await) };
            if let (Ended::Stopped, _) = self.connection(stream, &address.to_string(), rival).await {
                return;
            }
        }
    }

    /// Also tells whether the peer was heard as the active one.
    async fn connection(
        &mut self,
        stream: Box<dyn Stream>,
        peer: &str,
        rival: impl Future<Output = ()>,
    ) -> (Ended, bool) {
        let context = self.context;
        let state = self.context.state();
        state.counters.add(Counter::Connects, 1);
        state.set_detail("peer", peer);
        if self.log.allows(context.live.clock.tick()) {
            tracing::info!(rtu = %context.rtu, "connected with {peer}");
        }
        if self.trusts_connection {
            context.set_link(LinkState::Up);
        }
        let connected_at = context.live.clock.tick();
        let (ended, heard) = converse(context, stream, &mut self.terms, &mut self.commands, rival).await;
        context.set_link(LinkState::Down);
        state.set_detail("peer", ());
        state.set_detail("peer_role", ());
        let is_silent = matches!(ended, Ended::Silent(_));
        state.counters.add(Counter::Timeouts, is_silent.into());
        self.trusts_connection = heard && !is_silent;
        let was_calm = context.live.clock.tick() > connected_at + 2 * LONGEST_RECOVERY_WAIT;
        self.terms.recovery_wait = match ended {
            Ended::StatesLost if !was_calm => LONGEST_RECOVERY_WAIT.min(2 * self.terms.recovery_wait),
            _ => FIRST_RECOVERY_WAIT,
        };
        if !matches!(ended, Ended::Stopped) {
            self.warn(format_args!("link down: {ended}"));
        }
        (ended, heard)
    }

    /// Refuses every command until `work` is done.
    async fn while_down<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                biased;
                Some(command) = self.commands.recv() => command.finish(Err(Refusal::LinkDown(self.context.rtu))),
                done = &mut work => return done,
            }
        }
    }

    fn warn(&mut self, line: std::fmt::Arguments<'_>) {
        if self.log.allows(self.context.live.clock.tick()) {
            tracing::warn!(rtu = %self.context.rtu, "{line}");
        }
    }
}

async fn accept(context: &Context<StreamPlan>, listeners: &[Arc<dyn Port>]) -> (Box<dyn Stream>, SocketAddr) {
    let is_allowed = |address: SocketAddr| {
        context.hold().is_some_and(|held| match &held.plan.end {
            StreamEnd::Listen { allow, .. } => listener::is_allowed(allow, address.ip()),
            StreamEnd::Connect(_) => false,
        })
    };
    let mut log = LogGate::default();
    loop {
        let any = poll_fn(|task| {
            listeners
                .iter()
                .map(|listener| listener.poll_accept(task))
                .find(Poll::is_ready)
                .unwrap_or(Poll::Pending)
        });
        let why = match any.await {
            Ok((stream, address)) if is_allowed(address) => return (stream, address),
            Ok((_, address)) => format!("{address} is not on the allow list"),
            Err(error) => {
                sleep(FIRST_PAUSE).await;
                error.to_string()
            }
        };
        if log.allows(context.live.clock.tick()) {
            tracing::warn!(rtu = %context.rtu, "refused a connection: {why}");
        }
    }
}
