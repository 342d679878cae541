//! The [`Port`] of the system's own sockets.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpSocket};

use super::{Port, Stream, tune};

const BACKLOG: u32 = 256;

/// A TCP listener that can stop listening, and later listen again on the same port.
pub struct SystemPort {
    /// With the real port, so that it listens again on the same one.
    address: SocketAddr,
    state: Mutex<State>,
}

enum State {
    Open(Arc<TcpListener>),
    /// A socket that is bound but does not listen keeps the system from lending the port to a client.
    Closed {
        _reserved: Option<TcpSocket>,
    },
}

impl SystemPort {
    /// Binds the address and listens at once. With port 0 the system chooses a free port.
    pub fn bind(address: SocketAddr) -> io::Result<SystemPort> {
        let listener = bound(address)?.listen(BACKLOG)?;
        Ok(SystemPort { address: listener.local_addr()?, state: Mutex::new(State::Open(Arc::new(listener))) })
    }
}

impl Port for SystemPort {
    fn poll_accept(&self, task: &mut Context<'_>) -> Poll<io::Result<(Box<dyn Stream>, SocketAddr)>> {
        let State::Open(listener) = &*self.state.lock() else { return Poll::Pending };
        let (stream, peer) = ready!(listener.poll_accept(task))?;
        if let Err(error) = tune(&stream) {
            tracing::debug!("cannot set the socket options for {peer}: {error}");
        }
        Poll::Ready(Ok((Box::new(stream), peer)))
    }

    fn open(&self) -> io::Result<()> {
        let mut state = self.state.lock();
        if let State::Closed { .. } = *state {
            *state = State::Closed { _reserved: None };
            *state = State::Open(Arc::new(bound(self.address)?.listen(BACKLOG)?));
        }
        Ok(())
    }

    fn close(&self) {
        let mut state = self.state.lock();
        // The old socket must be gone before another can be bound.
        *state = State::Closed { _reserved: None };
        *state = State::Closed { _reserved: bound(self.address).ok() };
    }

    fn address(&self) -> SocketAddr {
        self.address
    }

    fn system_listener(&self) -> Option<Arc<TcpListener>> {
        match &*self.state.lock() {
            State::Open(listener) => Some(listener.clone()),
            State::Closed { .. } => None,
        }
    }
}

fn bound(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // On Windows the same option would let another program take the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    Ok(socket)
}
