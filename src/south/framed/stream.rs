//! Runs a [`StreamLink`] over one connection of a line.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::mpsc;

use super::StreamPlan;
use crate::base::role::Role;
use crate::base::time::Tick;
use crate::model::mapping::Order;
use crate::protocol::framed::{Environment, Silent, StreamLink};
use crate::runtime::live::{Command, Refusal};
use crate::south::frame_rate::FrameRateLimit;
use crate::south::line::Connection;
use crate::south::{Context, Held};

const READ_SIZE: usize = 16 * 1024;

/// Why a connection ended.
#[derive(Debug, thiserror::Error)]
pub enum Ended {
    #[error("the peer closed the connection")]
    Closed,
    #[error("{0}")]
    Broken(#[from] io::Error),
    #[error("{0}")]
    Silent(#[from] Silent),
    #[error("a new connection has taken its place")]
    Replaced,
    #[error("the peer says that it is the standby")]
    Standby,
    #[error("a frame was lost, and only a new connection brings those states again")]
    StatesLost,
    #[error("the driver was stopped")]
    Stopped,
}

impl Ended {
    /// Whether the peer stopped sending or reading, with the connection still open.
    pub fn is_silence(&self) -> bool {
        matches!(self, Ended::Silent(_))
    }
}

enum Wakeup {
    /// This many bytes are in the input buffer.
    Received(usize),
    Woken,
    Command(Command),
    /// A deadline, or room in the socket.
    Other,
}

/// How one connection is treated, given how the earlier ones went.
#[derive(Clone, Copy)]
pub struct ConversationRules {
    /// There is another address to try, so a standby is left.
    pub has_choice: bool,
    /// From a loss until we connect again to recover from it.
    pub recovery_wait: Duration,
    /// The peer keeps counting across connections, so a high first sequence number shows no loss.
    pub may_begin_late: bool,
}

/// How one connection went.
pub struct Conversation {
    pub ended: Ended,
    /// Whether the peer was last heard as the active one.
    pub was_peer_active: bool,
    /// Whether the peer's first frame had a later number than the table's first. `None` if none came.
    pub has_begun_late: Option<bool>,
}

/// Exchanges frames until the connection ends or `replaced` does, and then closes the connection.
pub async fn converse(
    context: &Context<StreamPlan>,
    connection: Connection,
    rules: ConversationRules,
    commands: &mut mpsc::Receiver<Command>,
    replaced: impl Future<Output = ()>,
) -> Conversation {
    let start = |held: Held<'_, StreamPlan>| {
        StreamLink::new(held.plan.interface.clone(), held.plan.timeout, context.live.environment(context.rtu))
    };
    let Some(mut link) = context.hold().map(start) else {
        return Conversation { ended: Ended::Stopped, was_peer_active: false, has_begun_late: None };
    };
    if rules.may_begin_late {
        link.allow_late_start();
    }
    let mut open = OpenLink {
        context,
        connection,
        link,
        input: vec![0; READ_SIZE],
        peer_role: None,
        rules,
        recovery: Tick::NEVER,
        unsent: None,
    };
    let mut replaced = std::pin::pin!(replaced);
    let mut wakeup = Wakeup::Other;
    let mut frame_rate = FrameRateLimit::new(&context.state().counters);
    let ended = loop {
        match open.step(wakeup) {
            Ok(0) => {}
            Ok(size) => frame_rate.took(size).await,
            Err(ended) => break ended,
        }
        let deadline = open.link.deadline().min(open.recovery);
        wakeup = tokio::select! {
            moved = poll_fn(|task| open.poll_bytes(task)) => match moved {
                Ok(wakeup) => wakeup,
                Err(ended) => break ended,
            },
            Some(command) = commands.recv() => Wakeup::Command(command),
            () = context.state().wake.notified() => Wakeup::Woken,
            () = context.live.clock.sleep_until(deadline) => Wakeup::Other,
            () = &mut replaced => break Ended::Replaced,
        };
    };
    if let Some(command) = open.unsent {
        let why = format!("the connection ended as the command was sent: {ended}");
        command.finish(Err(Refusal::Failed(why)));
    }
    Conversation {
        ended,
        was_peer_active: open.link.is_peer_active() == Some(true),
        has_begun_late: open.link.has_begun_late(),
    }
}

/// A link together with the connection that carries it.
struct OpenLink<'a> {
    context: &'a Context<StreamPlan>,
    connection: Connection,
    link: StreamLink,
    input: Vec<u8>,
    /// As the status shows it.
    peer_role: Option<Role>,
    rules: ConversationRules,
    /// When to end the connection, so that a new one brings the states that were lost.
    recovery: Tick,
    /// A command whose bytes the connection has not all taken yet.
    unsent: Option<Command>,
}

impl OpenLink<'_> {
    /// Ready once bytes have gone out or come in.
    fn poll_bytes(&mut self, task: &mut task::Context<'_>) -> Poll<Result<Wakeup, Ended>> {
        if !self.link.output().is_empty()
            && let Poll::Ready(size) =
                Pin::new(&mut self.connection.stream).poll_write(task, self.link.output())?
        {
            self.link.output_taken(size);
            return Poll::Ready(Ok(Wakeup::Other));
        }
        let mut buffer = ReadBuf::new(&mut self.input);
        task::ready!(Pin::new(&mut self.connection.stream).poll_read(task, &mut buffer))?;
        Poll::Ready(match buffer.filled().len() {
            0 => Err(Ended::Closed),
            size => Ok(Wakeup::Received(size)),
        })
    }

    /// Gives how many bytes it read.
    fn step(&mut self, wakeup: Wakeup) -> Result<usize, Ended> {
        let context = self.context;
        let held = context.hold().ok_or(Ended::Stopped)?;
        let env = context.live.environment(context.rtu);
        self.link.adopt(&held.plan.interface, held.plan.timeout, env.now.tick);
        let mut received = 0;
        match wakeup {
            Wakeup::Received(size) => {
                self.link.handle_bytes(&self.input[..size], env);
                received = size;
            }
            Wakeup::Woken => self.link.handle_point_change(),
            Wakeup::Command(command) => match self.command(&command, env) {
                Ok(()) => self.unsent = Some(command),
                Err(refusal) => command.finish(Err(refusal)),
            },
            Wakeup::Other => {}
        }
        self.flush()?;
        self.link.poll(env)?;
        if self.rules.has_choice && self.link.is_peer_active() == Some(false) {
            return Err(Ended::Standby);
        }
        self.recovery = self.link.recovery_time(self.rules.recovery_wait, env);
        if env.now.tick >= self.recovery {
            return Err(Ended::StatesLost);
        }
        self.flush()?;
        if std::mem::replace(&mut self.peer_role, self.link.peer_status()) != self.peer_role {
            context.state().set_detail("peer_role", self.peer_role.map(Role::name));
        }
        Ok(received)
    }

    fn command(&mut self, command: &Command, env: Environment<'_>) -> Result<(), Refusal> {
        let order = self.context.live.admit_order(command)?;
        // Of several peers, one that has not said yet that it is the active one may be the standby.
        let is_in_doubt = self.rules.has_choice && self.link.may_be_standby();
        if is_in_doubt || !self.link.output().is_empty() {
            return Err(Refusal::Busy);
        }
        match order {
            Order::Do(slot, value) => self.link.handle_command(slot, value, env),
            Order::ManualMessage(manual) => self.link.send_manual_message(manual, env),
        }
        .map_err(Refusal::from)
    }

    fn flush(&mut self) -> io::Result<()> {
        while !self.link.output().is_empty() {
            // Unconstrained, or tokio could hold back a command that is reported as sent.
            let writing = tokio::task::coop::unconstrained(self.connection.stream.write(self.link.output()));
            let Some(written) = writing.now_or_never() else { break };
            self.link.output_taken(written?);
        }
        if let Some(command) = self.unsent.take_if(|_| self.link.output().is_empty()) {
            command.finish(Ok(()));
        }
        Ok(())
    }
}
