//! How drivers reach their peers. A running site uses the system's sockets; a simulation gives its own.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpListener;
use tokio::time::{Instant, sleep_until};

use super::system_port::SystemPort;
use crate::protocol::line::SerialSettings;

/// One connection.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin + std::fmt::Debug {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + std::fmt::Debug> Stream for T {}

/// One bound UDP port.
pub trait Datagrams: Send + Sync {
    fn poll_receive(&self, task: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<SocketAddr>>;

    /// Sends it at once, or fails. Nothing is queued.
    fn send(&self, datagram: &[u8], to: SocketAddr) -> io::Result<()>;

    fn address(&self) -> io::Result<SocketAddr>;

    /// Joins the multicast group that it is bound to, on the interface that leads to `sender`, or
    /// else on the one that the system chooses. Joining again does no harm.
    fn join(&self, _group: SocketAddr, _sender: Option<IpAddr>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// One bound TCP port. It starts open.
pub trait Port: Send + Sync {
    /// Asked only while it is open.
    fn poll_accept(&self, task: &mut Context<'_>) -> Poll<io::Result<(Box<dyn Stream>, SocketAddr)>>;

    /// Listens, if it does not already.
    fn open(&self) -> io::Result<()>;

    /// Stops listening, so that an attempt to connect is refused.
    fn close(&self);

    fn address(&self) -> SocketAddr;

    /// For the servers that run only on the system's sockets.
    fn system_listener(&self) -> Option<Arc<TcpListener>> {
        None
    }
}

/// Makes the connections and binds the ports that a site uses.
#[async_trait::async_trait]
pub trait Network: Send + Sync {
    /// `address` is `host:port`. The caller limits the time.
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>>;

    /// Opens a serial port, for this program alone. The caller limits the time.
    async fn open_serial(&self, _port: &SerialSettings) -> io::Result<Box<dyn Stream>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn bind_datagrams(&self, address: SocketAddr) -> io::Result<Arc<dyn Datagrams>>;

    fn bind_port(&self, address: SocketAddr) -> io::Result<Arc<dyn Port>> {
        Ok(Arc::new(SystemPort::bind(address)?))
    }

    /// Waits for the end of a gap on a line, as exactly as this network's clock allows.
    async fn pause_until(&self, end: Instant) {
        sleep_until(end).await;
    }

    /// Where a driver starts to number its requests. It must not be where an earlier run did, whose
    /// replies may still be on their way.
    fn first_transaction(&self) -> u16 {
        getrandom::u32().unwrap_or_else(|_| jiff::Timestamp::now().subsec_microsecond().unsigned_abs()) as u16
    }
}
