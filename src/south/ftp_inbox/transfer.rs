//! A data connection: made only with the client's own address, and relayed to libunftp.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

use super::folder::SessionNotes;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// FTP ends a file by closing the data connection, but so does a client that crashes. After a crash the
/// control connection closes too, within this time. So an upload counts as whole only after this wait.
const CONTROL_CLOSE_WAIT: Duration = Duration::from_millis(250);
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

/// The IP addresses at the two ends of a control connection.
#[derive(Clone, Copy)]
pub struct ControlAddresses {
    pub ours: IpAddr,
    pub client: IpAddr,
}

/// A data connection. `Active` is already made. `Passive` waits for the client at this address.
pub enum DataChannel {
    Active(TcpStream),
    Passive(TcpListener, IpAddr),
}

impl DataChannel {
    /// For `PORT` and `EPRT`. Gives the reply to the client, as does an error.
    pub async fn active(
        verb: &str,
        argument: &str,
        ends: ControlAddresses,
    ) -> Result<(DataChannel, String), &'static str> {
        let target = if verb == "PORT" { port_address(argument) } else { extended_address(argument) };
        let target = target.ok_or("501 That is not an address")?;
        if target.ip() != ends.client || target.port() < FIRST_UNPRIVILEGED_PORT {
            return Err("504 Data connections go only to your own address, at port 1024 or above");
        }
        let connect = async {
            let socket = if target.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.bind(SocketAddr::new(ends.ours, 0))?;
            timeout(CONNECT_TIMEOUT, socket.connect(target)).await?
        };
        let stream = connect.await.map_err(|_: io::Error| "425 Cannot connect to that port")?;
        Ok((DataChannel::Active(stream), "200 Connected".into()))
    }

    /// For `PASV` and `EPSV`.
    pub async fn passive(
        verb: &str,
        ports: Option<RangeInclusive<u16>>,
        ends: ControlAddresses,
    ) -> Result<(DataChannel, String), &'static str> {
        let addresses: Vec<_> = ports.unwrap_or(0..=0).map(|port| SocketAddr::new(ends.ours, port)).collect();
        let bound = TcpListener::bind(&addresses[..])
            .await
            .and_then(|listener| Ok((listener.local_addr()?.port(), listener)));
        let (port, listener) = bound.map_err(|_| "425 No passive port is free")?;
        let reply = match (verb, ends.ours) {
            ("EPSV", _) => format!("229 Entering Extended Passive Mode (|||{port}|)"),
            (_, IpAddr::V4(_)) => {
                format!("227 Entering Passive Mode ({})", port_argument(SocketAddr::new(ends.ours, port)))
            }
            _ => return Err("425 Use EPSV over IPv6"),
        };
        Ok((DataChannel::Passive(listener, ends.client), reply))
    }

    /// Ends when libunftp closes `inner`. An upload that ends in any other way than the client's
    /// orderly close, as when this future is dropped, is not marked as whole.
    pub async fn relay(
        self,
        mut inner: TcpStream,
        notes: Arc<SessionNotes>,
        max_wait: Duration,
    ) -> io::Result<()> {
        let mut outer = match self {
            DataChannel::Active(stream) => stream,
            DataChannel::Passive(listener, client) => {
                timeout(max_wait, accept_from(listener, |peer| peer.ip().to_canonical() == client)).await??
            }
        };
        let (mut from_client, mut to_client) = outer.split();
        let (mut from_server, mut to_server) = inner.split();
        let upload = async {
            let mut buffer = vec![0; 64 * 1024];
            while let size @ 1.. = timeout(max_wait, from_client.read(&mut buffer)).await?? {
                timeout(max_wait, to_server.write_all(&buffer[..size])).await??;
            }
            sleep(CONTROL_CLOSE_WAIT).await;
            notes.is_whole.store(true, Ordering::SeqCst);
            to_server.shutdown().await?;
            sleep(max_wait).await;
            Ok(())
        };
        tokio::select! {
            ended = upload => ended,
            ended = tokio::io::copy(&mut from_server, &mut to_client) => ended.map(drop),
        }
    }
}

/// Waits for a connection from the expected peer, and closes any other.
pub async fn accept_from(
    listener: TcpListener,
    is_expected: impl Fn(SocketAddr) -> bool,
) -> io::Result<TcpStream> {
    loop {
        let (stream, peer) = listener.accept().await?;
        if is_expected(peer) {
            return Ok(stream);
        }
    }
}

/// An IPv4 address as `PORT` and the reply to `PASV` write it.
pub fn port_argument(address: SocketAddr) -> String {
    format!(
        "{},{},{}",
        address.ip().to_string().replace('.', ","),
        address.port() >> 8,
        address.port() & 0xFF
    )
}

fn port_address(argument: &str) -> Option<SocketAddr> {
    let bytes: Vec<u8> = argument.split(',').map(|byte| byte.trim().parse().ok()).collect::<Option<_>>()?;
    let [a, b, c, d, high, low] = bytes[..] else { return None };
    Some(([a, b, c, d], u16::from_be_bytes([high, low])).into())
}

fn extended_address(argument: &str) -> Option<SocketAddr> {
    let parts: Vec<&str> = argument.split(argument.chars().next()?).collect();
    let ["", _, address, port, ""] = parts[..] else { return None };
    Some(SocketAddr::new(address.parse::<IpAddr>().ok()?.to_canonical(), port.parse().ok()?))
}
