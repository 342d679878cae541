//! Runs a [`StreamLink`] over one TCP connection.

use std::io::{self, ErrorKind};

use tokio::net::TcpStream;
use tokio::sync::mpsc;

use super::Context;
use super::intake::Intake;
use crate::link::{Host, Silent, StreamLink};
use crate::live::{Command, Refusal};
use crate::mapping::Order;
use crate::plan::StreamPlan;
use crate::role::Role;

const READ_SIZE: usize = 16 * 1024;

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
    #[error("the driver was stopped")]
    Stopped,
}

enum Event {
    Readable,
    Woken,
    Command(Command),
    /// A deadline, or room in the socket.
    Other,
}

/// Runs until the connection ends or `rival` does. Also tells whether any good frame came.
pub async fn converse(
    context: &Context<StreamPlan>,
    stream: &TcpStream,
    commands: &mut mpsc::Receiver<Command>,
    rival: impl Future<Output = ()>,
) -> (Ended, bool) {
    let start = |held: super::Held<'_, StreamPlan>| {
        StreamLink::new(held.plan.interface.clone(), held.plan.timeout, context.live.host(context.rtu))
    };
    let Some(link) = context.hold().map(start) else { return (Ended::Stopped, false) };
    let mut connection = Connection { context, stream, link, input: vec![0; READ_SIZE], peer_role: None };
    let (mut rival, mut event, mut intake) =
        (std::pin::pin!(rival), Event::Other, Intake::new(&context.state().counters));
    let ended = loop {
        match connection.step(event) {
            Ok(0) => {}
            Ok(size) => intake.took(size).await,
            Err(ended) => break ended,
        }
        // Readiness uses up no budget, so a peer that never pauses would keep this thread.
        tokio::task::coop::consume_budget().await;
        event = tokio::select! {
            _ = stream.readable() => Event::Readable,
            _ = stream.writable(), if !connection.link.output().is_empty() => Event::Other,
            Some(command) = commands.recv() => Event::Command(command),
            () = context.state().wake.notified() => Event::Woken,
            () = context.live.clock.sleep_until(connection.link.deadline()) => Event::Other,
            () = &mut rival => break Ended::Replaced,
        };
    };
    (ended, connection.link.has_heard())
}

struct Connection<'a> {
    context: &'a Context<StreamPlan>,
    stream: &'a TcpStream,
    link: StreamLink,
    input: Vec<u8>,
    peer_role: Option<Role>,
}

impl Connection<'_> {
    /// Gives how many bytes it read.
    fn step(&mut self, event: Event) -> Result<usize, Ended> {
        let context = self.context;
        let held = context.hold().ok_or(Ended::Stopped)?;
        let host = context.live.host(context.rtu);
        self.link.adopt(&held.plan.interface, held.plan.timeout, host.now.tick);
        let mut received = 0;
        match event {
            Event::Readable => match self.stream.try_read(&mut self.input) {
                Ok(0) => return Err(Ended::Closed),
                Ok(size) => {
                    self.link.handle_bytes(&self.input[..size], host);
                    received = size;
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error.into()),
            },
            Event::Woken => self.link.handle_point_change(),
            Event::Command(command) => {
                let outcome = self.command(&command, host);
                command.finish(outcome);
            }
            Event::Other => {}
        }
        self.flush()?;
        self.link.poll(host)?;
        self.flush()?;
        if std::mem::replace(&mut self.peer_role, self.link.peer_status()) != self.peer_role {
            context.state().set_detail("peer_role", self.peer_role.map(Role::name));
        }
        Ok(received)
    }

    fn command(&mut self, command: &Command, host: Host<'_>) -> Result<(), Refusal> {
        let order = self.context.live.admit_order(command)?;
        if !self.link.output().is_empty() {
            return Err(Refusal::Busy);
        }
        match order {
            Order::Do(slot, value) => self.link.handle_command(slot, value, host),
            Order::Request(request) => self.link.handle_request(request, host),
        }
        .map_err(Refusal::BadValue)?;
        self.flush().map_err(|error| {
            Refusal::Failed(format!("the connection broke as the command was sent: {error}"))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        while !self.link.output().is_empty() {
            match self.stream.try_write(self.link.output()) {
                Ok(size) => self.link.output_taken(size),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
