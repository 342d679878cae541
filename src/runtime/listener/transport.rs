//! Where a server's connections come from: the system's sockets directly, or a [`Port`] of any network.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::net::SocketAddr;

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};

use crate::runtime::live::{Port, Stream, tune};

/// A source of connections for [`accept`](super::accept). Each comes with the address of its client.
pub trait Listener: Send + Sync {
    type Socket: Send;

    fn next(&self) -> impl Future<Output = io::Result<(Self::Socket, SocketAddr)>> + Send;
}

impl Listener for TcpListener {
    type Socket = TcpStream;

    async fn next(&self) -> io::Result<(TcpStream, SocketAddr)> {
        let (stream, address) = self.accept().await?;
        if let Err(error) = tune(&stream) {
            tracing::debug!("cannot set the socket options for {address}: {error}");
        }
        Ok((stream, address))
    }
}

impl Listener for dyn Port + '_ {
    type Socket = Box<dyn Stream>;

    fn next(&self) -> impl Future<Output = io::Result<(Box<dyn Stream>, SocketAddr)>> + Send {
        poll_fn(|task| self.poll_accept(task))
    }
}

/// A connection, with the short cuts that the system's sockets allow.
pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {
    /// Gives how many bytes it took without waiting, which may be none.
    fn write_now(&self, bytes: &[u8]) -> io::Result<usize>;

    /// Whether it is certain that no bytes wait to be read.
    fn is_drained(&self) -> bool;
}

impl Socket for TcpStream {
    fn write_now(&self, bytes: &[u8]) -> io::Result<usize> {
        match self.try_write(bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            sent => sent,
        }
    }

    fn is_drained(&self) -> bool {
        SockRef::from(self).peek(&mut [MaybeUninit::uninit()]).is_err()
    }
}

impl Socket for Box<dyn Stream> {
    fn write_now(&self, _: &[u8]) -> io::Result<usize> {
        Ok(0)
    }

    fn is_drained(&self) -> bool {
        false
    }
}
