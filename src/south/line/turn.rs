//! One RTU's turn on a line, and what it may do then.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, sleep_until, timeout};

use super::queue::Ticket;
use super::{Connection, Line, LineState, Pace, Transport};
use crate::points::RtuId;

/// The sole use of a line. Dropping it gives the line to the RTU that has waited longest.
///
/// A driver may be stopped halfway through an exchange. So it lets the line [keep](Turn::keep) its connection
/// only if its protocol can tell the rest of that reply from the next.
pub struct Turn<S> {
    pub(super) state: OwnedMutexGuard<LineState<S>>,
    /// After `state`, so that a command that waits gets the line before the next poll asks for it.
    pub(super) _ticket: Ticket,
    /// After `state`, so that the line is free by the time that the watchers wake.
    pub(super) user: LineUser<S>,
}

/// An RTU that waits for the line, has it or watches it. When it stops, the watchers look again.
pub(super) struct LineUser<S> {
    pub line: Arc<Line<S>>,
    pub rtu: RtuId,
}

impl<S> Drop for LineUser<S> {
    fn drop(&mut self) {
        self.line.released.notify_waiters();
    }
}

impl<S> Turn<S> {
    /// Makes a new connection to the line's current address, waiting for up to `wait`.
    ///
    /// A line that listens waits for its peer for as long as it takes, and never fails.
    pub async fn connect(&mut self, wait: Duration) -> io::Result<Connection> {
        let (network, settings) = match &mut self.state.transport {
            Transport::Connecting(network, settings) => (network, settings),
            Transport::Listening(listening) => return Ok(listening.next(self.user.rtu).await),
        };
        let addresses = &self.user.line.addresses;
        let address = addresses.current();
        let opening = match &settings.serial {
            Some(port) => network.open_serial(port),
            None => network.connect(address),
        };
        let stream = timeout(wait, opening).await.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()));
        addresses.tried_to_connect(stream.as_ref().err());
        let stream = stream?;
        let mut pace = Pace::new(settings.least_gap());
        // The last reply may have come just before the last connection ended.
        pace.hold_until(Instant::now() + settings.connect_wait.max(settings.least_gap()));
        Ok(Connection { stream, peer: address.to_owned(), pace })
    }

    /// Ends when a new connection should take the place of the one in use, which happens only on a line
    /// that listens: its peer has most likely restarted. [`Turn::connect`] then gives the new one.
    pub async fn replaced(&mut self) {
        match &mut self.state.transport {
            Transport::Connecting(..) => std::future::pending().await,
            Transport::Listening(listening) => listening.await_newcomer(self.user.rtu).await,
        }
    }

    /// Whether the line keeps a connection for the next exchange.
    pub fn is_connected(&self) -> bool {
        self.state.connection.is_some()
    }

    /// The line's connection, which stays open whatever becomes of this turn, and what the protocol keeps.
    pub fn in_place(&mut self) -> Option<(&mut Connection, &mut S)> {
        let LineState { connection, shared, .. } = &mut *self.state;
        Some((connection.as_mut()?, shared))
    }

    /// Waits until the connection may be spoken on.
    pub async fn await_pause(&mut self) {
        if let Some(end) = self.in_place().and_then(|(connection, _)| connection.pace.pause_ends()) {
            sleep_until(end).await;
        }
    }

    /// Keeps a connection for the next exchange, of this RTU or another.
    pub fn keep(&mut self, connection: Connection) {
        self.state.connection = Some(connection);
    }

    /// Closes the connection that the line keeps, if there is one.
    pub fn disconnect(&mut self) {
        self.state.connection = None;
    }

    /// What the protocol keeps for all RTUs of the line, across its connections.
    pub fn shared(&mut self) -> &mut S {
        &mut self.state.shared
    }
}
