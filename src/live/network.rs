//! How drivers reach their peers. A running site uses the system's sockets; a simulation gives its own.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// One connection.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin + std::fmt::Debug {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + std::fmt::Debug> Stream for T {}

/// One bound UDP port.
pub trait Datagrams: Send + Sync {
    fn poll_receive(&self, task: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<SocketAddr>>;

    /// Sends it at once, or fails. Nothing is queued.
    fn send(&self, datagram: &[u8], to: SocketAddr) -> io::Result<()>;

    fn address(&self) -> io::Result<SocketAddr>;
}

#[async_trait::async_trait]
pub trait Network: Send + Sync {
    /// `address` is `host:port`. The caller limits the time.
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>>;

    fn bind_datagrams(&self, address: SocketAddr) -> io::Result<Arc<dyn Datagrams>>;
}
