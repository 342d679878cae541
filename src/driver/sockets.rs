//! The listening sockets of a plan. A reload binds all of its own before it changes anything.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::{TcpListener, TcpSocket};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::live::{Datagrams, Network, SystemNetwork};
use crate::load::Listen;
use crate::points::RtuId;

const BACKLOG: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// By the name of its section.
    North(&'static str),
    Rtu(RtuId),
}

struct Bound<S: ?Sized> {
    owner: Owner,
    /// As written, so its port may be 0.
    asked: SocketAddr,
    socket: Arc<S>,
}

pub struct Sockets {
    network: Arc<dyn Network>,
    tcp: Vec<Bound<TcpListener>>,
    udp: Vec<Bound<dyn Datagrams>>,
}

impl Default for Sockets {
    fn default() -> Sockets {
        Sockets::on(Arc::new(SystemNetwork))
    }
}

impl Sockets {
    pub fn on(network: Arc<dyn Network>) -> Sockets {
        Sockets { network, tcp: Vec::new(), udp: Vec::new() }
    }

    /// [`Sockets::next_with_udp`], with no UDP sockets.
    pub fn next<'a>(
        &self,
        tcp: impl IntoIterator<Item = (Owner, &'a Listen)>,
    ) -> Result<Sockets, Diagnostics> {
        self.next_with_udp(tcp, [])
    }

    /// The sockets for another plan. Those that both have are shared, not bound again.
    pub fn next_with_udp<'a>(
        &self,
        tcp: impl IntoIterator<Item = (Owner, &'a Listen)>,
        udp: impl IntoIterator<Item = (Owner, &'a Listen)>,
    ) -> Result<Sockets, Diagnostics> {
        let mut faults = Diagnostics::default();
        let next = Sockets {
            network: self.network.clone(),
            tcp: share_or_bind(&self.tcp, tcp, |address| bind(address).map(Arc::new), &mut faults),
            udp: share_or_bind(&self.udp, udp, |address| self.network.bind_datagrams(address), &mut faults),
        };
        if faults.is_empty() { Ok(next) } else { Err(faults) }
    }

    pub fn tcp(&self, owner: Owner) -> impl Iterator<Item = Arc<TcpListener>> + '_ {
        owned(&self.tcp, owner)
    }

    /// In the order that they were asked for.
    pub fn udp(&self, owner: Owner) -> impl Iterator<Item = Arc<dyn Datagrams>> + '_ {
        owned(&self.udp, owner)
    }

    /// As bound, with the real port.
    pub fn addresses(&self, owner: Owner) -> Vec<String> {
        let tcp = self.tcp(owner).map(|listener| listener.local_addr());
        tcp.chain(self.udp(owner).map(|socket| socket.address()))
            .flatten()
            .map(|address| address.to_string())
            .collect()
    }
}

fn owned<S: ?Sized>(all: &[Bound<S>], owner: Owner) -> impl Iterator<Item = Arc<S>> + '_ {
    all.iter().filter(move |bound| bound.owner == owner).map(|bound| bound.socket.clone())
}

fn share_or_bind<'a, S: ?Sized>(
    held: &[Bound<S>],
    wanted: impl IntoIterator<Item = (Owner, &'a Listen)>,
    bind: impl Fn(SocketAddr) -> std::io::Result<Arc<S>>,
    faults: &mut Diagnostics,
) -> Vec<Bound<S>> {
    let mut next: Vec<Bound<S>> = Vec::new();
    for (owner, &Listen { address, ref place }) in wanted {
        let is_free = |bound: &&Bound<S>| !next.iter().any(|taken| Arc::ptr_eq(&taken.socket, &bound.socket));
        let same = held
            .iter()
            .filter(is_free)
            .find(|bound| bound.asked == address && (address.port() != 0 || bound.owner == owner));
        match same.map_or_else(|| bind(address), |bound| Ok(bound.socket.clone())) {
            Ok(socket) => next.push(Bound { owner, asked: address, socket }),
            Err(error) => {
                let help = match error.kind() {
                    _ if next.iter().any(|bound| bound.asked == address) => {
                        "this site has that address twice; choose another port"
                    }
                    _ if held.iter().any(|bound| bound.asked.port() == address.port()) => {
                        "this port is ours on another address; set listen = off and save, then set the new address"
                    }
                    std::io::ErrorKind::AddrInUse => "stop the program that has this port, or choose another",
                    _ => "use an address of this machine, and a port that this user may open",
                };
                faults.push(
                    Diagnostic::error(place.clone(), format!("cannot listen on {address}: {error}"))
                        .help(help),
                );
            }
        }
    }
    next
}

fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // On Windows the same option would let another program take the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}
