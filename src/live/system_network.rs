//! The [`Network`] of the system's own sockets.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::ReadBuf;
use tokio::net::{TcpStream, UdpSocket};

use super::{Datagrams, Network, Stream};

const KEEPALIVE_AFTER: Duration = Duration::from_secs(30);
const KEEPALIVE_EVERY: Duration = Duration::from_secs(10);
const UDP_BUFFER: usize = 1 << 20;

pub struct SystemNetwork;

#[async_trait::async_trait]
impl Network for SystemNetwork {
    async fn connect(&self, address: &str) -> io::Result<Box<dyn Stream>> {
        let stream = TcpStream::connect(address).await?;
        // A port that nothing listens on can be given to our own socket, which then hears itself.
        if stream.local_addr().ok() == stream.peer_addr().ok() {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        tune(&stream)?;
        Ok(Box::new(stream))
    }

    fn bind_datagrams(&self, address: SocketAddr) -> io::Result<Arc<dyn Datagrams>> {
        let socket = std::net::UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        socket.set_broadcast(address.is_ipv4())?;
        // Only a wish: the system has a limit of its own.
        _ = SockRef::from(&socket).set_recv_buffer_size(UDP_BUFFER);
        Ok(Arc::new(UdpSocket::from_std(socket)?))
    }
}

impl Datagrams for UdpSocket {
    fn poll_receive(&self, task: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<SocketAddr>> {
        self.poll_recv_from(task, buffer)
    }

    fn send(&self, datagram: &[u8], to: SocketAddr) -> io::Result<()> {
        // Past tokio, which would refuse until it has seen the socket ready.
        SockRef::from(self).send_to(datagram, &to.into()).map(drop)
    }

    fn address(&self) -> io::Result<SocketAddr> {
        self.local_addr()
    }
}

/// Sends small frames at once, and finds a peer that vanished without closing.
pub fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new().with_time(KEEPALIVE_AFTER).with_interval(KEEPALIVE_EVERY);
    SockRef::from(stream).set_tcp_keepalive(&keepalive)
}
