//! Runs a [`StreamLink`] over one TCP connection.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::mpsc;

use crate::base::role::Role;
use crate::base::time::Tick;
use crate::model::mapping::Order;
use crate::plan::StreamPlan;
use crate::protocol::framed::{Host, Silent, StreamLink};
use crate::runtime::live::{Command, Refusal, Stream};
use crate::south::frame_rate::FrameRateLimit;
use crate::south::{Context, Held};

const READ_SIZE: usize = 16 * 1024;
/// A peer that begins late this often in a row numbers on across connections. It has lost nothing.
const MAX_LATE_STARTS: u8 = 4;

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

enum Wakeup {
    /// This many bytes are in the input buffer.
    Received(usize),
    Woken,
    Command(Command),
    /// A deadline, or room in the socket.
    Other,
}

/// How one connection is to be held.
#[derive(Clone, Copy)]
pub struct Terms {
    /// There is another address to try, so a standby is left.
    pub has_choice: bool,
    /// From a loss until we connect again to recover from it.
    pub recovery_wait: Duration,
    /// How many connections in a row have not begun with the first sequence number.
    pub late_starts: u8,
}

/// Runs until the connection ends or `rival` does. Also tells whether the peer was last heard as the active one.
pub async fn converse(
    context: &Context<StreamPlan>,
    stream: Box<dyn Stream>,
    terms: &mut Terms,
    commands: &mut mpsc::Receiver<Command>,
    rival: impl Future<Output = ()>,
) -> (Ended, bool) {
    let start = |held: Held<'_, StreamPlan>| {
        StreamLink::new(held.plan.interface.clone(), held.plan.timeout, context.live.host(context.rtu))
    };
    let Some(mut link) = context.hold().map(start) else { return (Ended::Stopped, false) };
    if terms.late_starts >= MAX_LATE_STARTS {
        link.allow_late_start();
    }
    let mut connection = Connection {
        context,
        stream,
        link,
        input: vec![0; READ_SIZE],
        peer_role: None,
        terms: *terms,
        recovery: Tick::NEVER,
        unsent: None,
    };
    let mut rival = std::pin::pin!(rival);
    let mut wakeup = Wakeup::Other;
    let mut frame_rate = FrameRateLimit::new(&context.state().counters);
    let ended = loop {
        match connection.step(wakeup) {
            Ok(0) => {}
            Ok(size) => frame_rate.took(size).await,
            Err(ended) => break ended,
        }
        let deadline = connection.link.deadline().min(connection.recovery);
        wakeup = tokio::select! {
            moved = poll_fn(|task| connection.poll_bytes(task)) => match moved {
                Ok(wakeup) => wakeup,
                Err(ended) => break ended,
            },
            Some(command) = commands.recv() => Wakeup::Command(command),
            () = context.state().wake.notified() => Wakeup::Woken,
            () = context.live.clock.sleep_until(deadline) => Wakeup::Other,
            () = &mut rival => break Ended::Replaced,
        };
    };
    if let Some(command) = connection.unsent {
        command
            .finish(Err(Refusal::Failed(format!("the connection ended as the command was sent: {ended}"))));
    }
    if let Some(is_late) = connection.link.has_begun_late() {
        terms.late_starts = if is_late { terms.late_starts.saturating_add(1) } else { 0 };
    }
    (ended, connection.link.is_peer_active() == Some(true))
}

struct Connection<'a> {
    context: &'a Context<StreamPlan>,
    stream: Box<dyn Stream>,
    link: StreamLink,
    input: Vec<u8>,
    peer_role: Option<Role>,
    terms: Terms,
    recovery: Tick,
    /// A command whose bytes the connection has not all taken yet.
    unsent: Option<Command>,
}

impl Connection<'_> {
    /// Ready once bytes have gone out or come in.
    fn poll_bytes(&mut self, task: &mut task::Context<'_>) -> Poll<Result<Wakeup, Ended>> {
        if !self.link.output().is_empty()
            && let Poll::Ready(size) = Pin::new(&mut self.stream).poll_write(task, self.link.output())?
        {
            self.link.output_taken(size);
            return Poll::Ready(Ok(Wakeup::Other));
        }
        let mut buffer = ReadBuf::new(&mut self.input);
        task::ready!(Pin::new(&mut self.stream).poll_read(task, &mut buffer))?;
        Poll::Ready(match buffer.filled().len() {
            0 => Err(Ended::Closed),
            size => Ok(Wakeup::Received(size)),
        })
    }

    /// Gives how many bytes it read.
    fn step(&mut self, wakeup: Wakeup) -> Result<usize, Ended> {
        let context = self.context;
        let held = context.hold().ok_or(Ended::Stopped)?;
        let host = context.live.host(context.rtu);
        self.link.adopt(&held.plan.interface, held.plan.timeout, host.now.tick);
        let mut received = 0;
        match wakeup {
            Wakeup::Received(size) => {
                self.link.handle_bytes(&self.input[..size], host);
                received = size;
            }
            Wakeup::Woken => self.link.handle_point_change(),
            Wakeup::Command(command) => match self.command(&command, host) {
                Ok(()) => self.unsent = Some(command),
                Err(refusal) => command.finish(Err(refusal)),
            },
            Wakeup::Other => {}
        }
        self.flush()?;
        self.link.poll(host)?;
        if self.terms.has_choice && self.link.is_peer_active() == Some(false) {
            return Err(Ended::Standby);
        }
        self.recovery = self.link.recovery_time(self.terms.recovery_wait, host);
        if host.now.tick >= self.recovery {
            return Err(Ended::StatesLost);
        }
        self.flush()?;
        if std::mem::replace(&mut self.peer_role, self.link.peer_status()) != self.peer_role {
            context.state().set_detail("peer_role", self.peer_role.map(Role::name));
        }
        Ok(received)
    }

    fn command(&mut self, command: &Command, host: Host<'_>) -> Result<(), Refusal> {
        let order = self.context.live.admit_order(command)?;
        // Of several peers, one that has not said yet that it is the active one may be the standby.
        let is_in_doubt = self.terms.has_choice && self.link.may_be_standby();
        if is_in_doubt || !self.link.output().is_empty() {
            return Err(Refusal::Busy);
        }
        match order {
            Order::Do(slot, value) => self.link.handle_command(slot, value, host),
            Order::ManualMessage(request) => self.link.handle_request(request, host),
        }
        .map_err(Refusal::from)
    }

    fn flush(&mut self) -> io::Result<()> {
        while !self.link.output().is_empty() {
            // Unconstrained, or tokio could hold back a command that is reported as sent.
            let writing = tokio::task::coop::unconstrained(self.stream.write(self.link.output()));
            let Some(written) = writing.now_or_never() else { break };
            self.link.output_taken(written?);
        }
        if let Some(command) = self.unsent.take_if(|_| self.link.output().is_empty()) {
            command.finish(Ok(()));
        }
        Ok(())
    }
}
