//! One RTU's turn on a line, and what it may do then.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;

use super::{Connection, Line, LineState, Transport};
use crate::points::RtuId;

/// The sole use of a line. Dropping it gives the line to the RTU that has waited longest.
///
/// An RTU takes the connection out of the line for an exchange, and puts it back only if the exchange
/// ended cleanly. So a driver that is stopped halfway closes the connection, and the next RTU never
/// finds the rest of another's request or reply.
pub struct Turn<S> {
    pub(super) state: OwnedMutexGuard<LineState<S>>,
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
        let network = match &mut self.state.transport {
            Transport::Connecting(network) => network,
            Transport::Listening(listening) => return Ok(listening.next(self.user.rtu).await),
        };
        let addresses = &self.user.line.addresses;
        let address = addresses.current();
        let stream = timeout(wait, network.connect(address)).await;
        let stream = stream.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()));
        addresses.tried_to_connect(stream.is_ok());
        Ok(Connection { stream: stream?, peer: address.to_owned() })
    }

    /// Ends when a new connection should take the place of the one in use, which happens only on a line
    /// that listens: its peer has most likely restarted. [`Turn::connect`] then gives the new one.
    pub async fn replaced(&mut self) {
        match &mut self.state.transport {
            Transport::Connecting(_) => std::future::pending().await,
            Transport::Listening(listening) => listening.await_newcomer(self.user.rtu).await,
        }
    }

    /// Whether the line keeps a connection for the next exchange.
    pub fn is_connected(&self) -> bool {
        self.state.connection.is_some()
    }

    /// Takes the line's connection for an exchange. It closes unless it is given to [`Turn::keep`].
    pub fn take_connection(&mut self) -> Option<Connection> {
        self.state.connection.take()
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
