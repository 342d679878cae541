//! The driver's loop: one connection of its line after another.
//!
//! The peer sends without being asked, so a turn on the line lasts as long as a connection.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::sleep;

use super::stream::{Conversation, ConversationRules, Ended, converse};
use super::{StreamEnd, StreamPlan};
use crate::base::counters::Counter;
use crate::base::time::LogGate;
use crate::points::LinkState;
use crate::runtime::listener;
use crate::runtime::live::{Command, Port, Refusal};
use crate::south::Context;
use crate::south::line::{BackOff, Connection, Line, Member, Pause, Turn};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// From a lost frame to the new connection that recovers from it. It doubles while losses go on,
/// so that a noisy line is still up for most of the time.
const RECOVERY_WAIT: BackOff = BackOff::new(Duration::from_secs(2), Duration::from_secs(30));
/// After a connection that lasted longer than this, the wait for a recovery is short again.
const CALM_AFTER: Duration = Duration::from_secs(60);
/// After this many connections in a row that begin above the first sequence number, we assume that the peer
/// keeps counting across connections, and that nothing was lost.
const MAX_LATE_STARTS: u8 = 4;

/// Runs on a line of its own, until the context has no plan. A server has `ports`, and a client none.
pub async fn run(context: Context<StreamPlan>, ports: Vec<Arc<dyn Port>>) {
    let Some(end) = context.hold().map(|held| held.plan.end.clone()) else { return };
    let live = &context.live;
    let line = match end {
        StreamEnd::Connect(addresses) => {
            Line::connecting(live.network.clone(), addresses, Pause::AfterLastAddress, ())
        }
        StreamEnd::Listen { .. } => {
            let context = context.clone();
            Line::listening(ports, move |peer| is_allowed(&context, peer), live.clock, ())
        }
    };
    FramedDriver::new(&context).run(line.join(context.rtu)).await;
}

/// By the plan in force, since a reload can add to the list while the driver runs on.
fn is_allowed(context: &Context<StreamPlan>, peer: IpAddr) -> bool {
    context.hold().is_some_and(|held| match &held.plan.end {
        StreamEnd::Listen { allow, .. } => listener::is_allowed(allow, peer),
        StreamEnd::Connect(_) => false,
    })
}

struct FramedDriver<'a> {
    context: &'a Context<StreamPlan>,
    commands: mpsc::Receiver<Command>,
    log: LogGate,
    /// Whether a new connection alone shows that the link is up. It does not after a peer that went
    /// silent, never spoke or was the standby.
    trusts_connection: bool,
    recovery_wait: BackOff,
    /// How many connections in a row have not begun with the first sequence number.
    late_starts: u8,
}

impl<'a> FramedDriver<'a> {
    fn new(context: &'a Context<StreamPlan>) -> FramedDriver<'a> {
        FramedDriver {
            context,
            commands: context.live.take_commands(context.rtu),
            log: LogGate::default(),
            trusts_connection: true,
            recovery_wait: RECOVERY_WAIT,
            late_starts: 0,
        }
    }

    async fn run(mut self, mut line: Member<()>) {
        // A long outage is logged in its first round only.
        let mut is_outage_logged = false;
        // Apart from the other lines, so that those of a failing peer cannot crowd that one out.
        let mut outage_log = LogGate::default();
        loop {
            let mut turn = self.while_down(line.turn()).await;
            let attempt = self.while_down(turn.connect(CONNECT_TIMEOUT)).await;
            let has_failed = attempt.is_err();
            match attempt {
                Ok(connection) => {
                    is_outage_logged = false;
                    let conversation = self.use_connection(connection, &mut turn, line.has_choice()).await;
                    if conversation.was_peer_active {
                        line.answered(&turn);
                    }
                    match conversation.ended {
                        Ended::Stopped => return,
                        // The same peer again, and at once: what it sends meanwhile is lost.
                        Ended::StatesLost => continue,
                        _ => {}
                    }
                }
                Err(_) if is_outage_logged || !outage_log.allows(self.context.live.clock.tick()) => {}
                Err(error) => {
                    let rtu = self.context.rtu;
                    let address = line.address();
                    tracing::warn!(%rtu, "cannot connect to {address}: {error}; trying again for ever");
                }
            }
            let pause = line.give_up(turn);
            if !pause.is_zero() {
                self.while_down(sleep(pause)).await;
                is_outage_logged = has_failed;
            }
        }
    }

    /// Converses until the connection ends, and shows that in the link's state and the log.
    async fn use_connection(
        &mut self,
        connection: Connection,
        turn: &mut Turn<()>,
        has_choice: bool,
    ) -> Conversation {
        let context = self.context;
        let state = context.state();
        let clock = &context.live.clock;
        state.counters.add(Counter::Connects, 1);
        state.set_detail("peer", connection.peer.as_str());
        if self.log.allows(clock.tick()) {
            tracing::info!(rtu = %context.rtu, "connected with {}", connection.peer);
        }
        if self.trusts_connection {
            context.set_link(LinkState::Up);
        }
        let connected_at = clock.tick();
        let rules = ConversationRules {
            has_choice,
            recovery_wait: self.recovery_wait.pause(),
            may_begin_late: self.late_starts >= MAX_LATE_STARTS,
        };
        let conversation = converse(context, connection, rules, &mut self.commands, turn.replaced()).await;
        context.set_link(LinkState::Down);
        state.set_detail("peer", ());
        state.set_detail("peer_role", ());
        state.counters.add(Counter::Timeouts, conversation.ended.is_silence().into());
        self.learn_from(&conversation, clock.tick() > connected_at + CALM_AFTER);
        if !matches!(conversation.ended, Ended::Stopped) {
            self.warn(format_args!("link down: {}", conversation.ended));
        }
        conversation
    }

    /// Decides how the next connection is treated.
    fn learn_from(&mut self, conversation: &Conversation, was_calm: bool) {
        self.trusts_connection = conversation.was_peer_active && !conversation.ended.is_silence();
        if matches!(conversation.ended, Ended::StatesLost) && !was_calm {
            self.recovery_wait.lengthen();
        } else {
            self.recovery_wait.reset();
        }
        if let Some(is_late) = conversation.has_begun_late {
            self.late_starts = if is_late { self.late_starts.saturating_add(1) } else { 0 };
        }
    }

    /// Refuses every command until `work` is done.
    async fn while_down<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        let rtu = self.context.rtu;
        loop {
            tokio::select! {
                biased;
                Some(command) = self.commands.recv() => command.finish(Err(Refusal::LinkDown(rtu))),
                done = &mut work => return done,
            }
        }
    }

    fn warn(&mut self, text: std::fmt::Arguments<'_>) {
        if self.log.allows(self.context.live.clock.tick()) {
            tracing::warn!(rtu = %self.context.rtu, "{text}");
        }
    }
}
