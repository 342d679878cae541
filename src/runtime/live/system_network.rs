//! The [`Network`] of the system's own sockets.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::ReadBuf;
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::system_serial::SystemSerial;
use super::{Datagrams, Network, Stream};
use crate::protocol::line::SerialSettings;

const KEEPALIVE_AFTER: Duration = Duration::from_secs(30);
const KEEPALIVE_EVERY: Duration = Duration::from_secs(10);
const TIMER_LATENESS: Duration = Duration::from_millis(2);
const UDP_BUFFER: usize = 1 << 20;

/// Real sockets and serial ports. It is the default network of a site.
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

    async fn open_serial(&self, port: &SerialSettings) -> io::Result<Box<dyn Stream>> {
        let port = port.clone();
        Ok(Box::new(tokio::task::spawn_blocking(move || SystemSerial::open(&port)).await??))
    }

    /// The runtime's timers end up to 2 ms late, which is as long as a whole reply on a fast bus.
    async fn pause_until(&self, end: Instant) {
        if let Some(early) = end.checked_sub(TIMER_LATENESS).filter(|early| *early > Instant::now()) {
            sleep_until(early).await;
        }
        let rest = move || std::thread::sleep(end.saturating_duration_since(Instant::now()));
        // The timer is for when every blocking thread is busy.
        _ = timeout_at(end, tokio::task::spawn_blocking(rest)).await;
    }

    fn bind_datagrams(&self, mut address: SocketAddr) -> io::Result<Arc<dyn Datagrams>> {
        // Windows cannot bind to a group's address.
        if cfg!(windows) && address.ip().is_multicast() {
            let any: IpAddr =
                if address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
            address.set_ip(any);
        }
        let socket = std::net::UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        socket.set_broadcast(address.is_ipv4())?;
        // The system may give less: it has a limit of its own.
        _ = SockRef::from(&socket).set_recv_buffer_size(UDP_BUFFER);
        Ok(Arc::new(UdpSocket::from_std(socket)?))
    }
}

impl Datagrams for UdpSocket {
    fn poll_receive(&self, task: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<SocketAddr>> {
        self.poll_recv_from(task, buffer)
    }

    fn send(&self, datagram: &[u8], to: SocketAddr) -> io::Result<()> {
        // Not through tokio, which would refuse until it has seen that the socket is ready.
        SockRef::from(self).send_to(datagram, &to.into()).map(drop)
    }

    fn address(&self) -> io::Result<SocketAddr> {
        self.local_addr()
    }

    fn join(&self, group: SocketAddr, sender: Option<IpAddr>) -> io::Result<()> {
        let joined = match (group, sender) {
            (SocketAddr::V6(group), _) => self.join_multicast_v6(group.ip(), group.scope_id()),
            (SocketAddr::V4(group), Some(IpAddr::V4(sender))) => {
                self.join_multicast_v4(*group.ip(), own_address_towards(sender)?)
            }
            (SocketAddr::V4(group), _) => self.join_multicast_v4(*group.ip(), Ipv4Addr::UNSPECIFIED),
        };
        joined.or_else(|error| if error.kind() == io::ErrorKind::AddrInUse { Ok(()) } else { Err(error) })
    }
}

/// Connecting a UDP socket only looks up the route. Nothing is sent.
fn own_address_towards(other: Ipv4Addr) -> io::Result<Ipv4Addr> {
    let socket = std::net::UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    socket.set_broadcast(true)?;
    socket.connect((other, 9))?;
    match socket.local_addr()?.ip() {
        IpAddr::V4(own) => Ok(own),
        IpAddr::V6(_) => Ok(Ipv4Addr::UNSPECIFIED),
    }
}

/// Sends small frames at once, and finds a peer that vanished without closing.
pub fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new().with_time(KEEPALIVE_AFTER).with_interval(KEEPALIVE_EVERY);
    SockRef::from(stream).set_tcp_keepalive(&keepalive)
}
