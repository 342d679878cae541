//! The listening sockets of a plan. A reload binds all of its own before it changes anything.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::TcpListener;

use super::line::OpenLines;
use super::udp::SharedPort;
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::files::load::Listen;
use crate::points::RtuId;
use crate::runtime::live::{Network, Port, SystemNetwork};

/// Which north server or RTU a listening socket belongs to.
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

/// The bound TCP and UDP sockets of one plan, each with its owner.
pub struct Sockets {
    network: Arc<dyn Network>,
    tcp: Vec<Bound<dyn Port>>,
    udp: Vec<Bound<SharedPort>>,
    /// The same for every plan of a site.
    pub(crate) lines: Arc<OpenLines>,
}

impl Default for Sockets {
    fn default() -> Sockets {
        Sockets::on(Arc::new(SystemNetwork))
    }
}

impl Sockets {
    /// Has no sockets yet. [`Sockets::next`] binds them on `network`.
    pub fn on(network: Arc<dyn Network>) -> Sockets {
        Sockets { network, tcp: Vec::new(), udp: Vec::new(), lines: Arc::default() }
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
        let bind_udp = |address| Ok(Arc::new(SharedPort::new(self.network.bind_datagrams(address)?)));
        let next = Sockets {
            network: self.network.clone(),
            lines: self.lines.clone(),
            tcp: share_or_bind(&self.tcp, tcp, false, |address| self.network.bind_port(address), &mut faults),
            udp: share_or_bind(&self.udp, udp, true, bind_udp, &mut faults),
        };
        if faults.is_empty() { Ok(next) } else { Err(faults) }
    }

    /// The owner's TCP listeners, opened if they were closed. Ports of a simulated network are left out.
    pub fn tcp(&self, owner: Owner) -> impl Iterator<Item = Arc<TcpListener>> + '_ {
        self.open_ports(owner).filter_map(|port| port.system_listener())
    }

    /// For a line that listens, on any network. Each port listens by the time that it is given.
    pub fn open_ports(&self, owner: Owner) -> impl Iterator<Item = Arc<dyn Port>> + '_ {
        self.ports(owner).inspect(|port| {
            // It is closed if it was a standby's `modbus-server` until this plan.
            if let Err(error) = port.open() {
                tracing::error!("cannot listen on {}: {error}", port.address());
            }
        })
    }

    /// For a server that runs on any network, and opens and closes its own ports.
    pub fn ports(&self, owner: Owner) -> impl Iterator<Item = Arc<dyn Port>> + '_ {
        owned(&self.tcp, owner)
    }

    /// In the order that they were asked for.
    pub fn udp(&self, owner: Owner) -> impl Iterator<Item = Arc<SharedPort>> + '_ {
        owned(&self.udp, owner)
    }

    /// As bound, with the real port.
    pub fn addresses(&self, owner: Owner) -> Vec<String> {
        let tcp = self.ports(owner).map(|port| Ok(port.address()));
        tcp.chain(self.udp(owner).map(|port| port.socket.address()))
            .flatten()
            .map(|address| address.to_string())
            .collect()
    }
}

fn owned<S: ?Sized>(all: &[Bound<S>], owner: Owner) -> impl Iterator<Item = Arc<S>> + '_ {
    all.iter().filter(move |bound| bound.owner == owner).map(|bound| bound.socket.clone())
}

/// With `is_shared`, the owners that ask for one address get one socket.
fn share_or_bind<'a, S: ?Sized>(
    held: &[Bound<S>],
    wanted: impl IntoIterator<Item = (Owner, &'a Listen)>,
    is_shared: bool,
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
        let is_neighbour = |bound: &&Bound<S>| bound.asked == address && bound.owner != owner;
        let same = next.iter().find(is_neighbour).filter(|_| is_shared && address.port() != 0).or(same);
        match same.map_or_else(|| bind(address), |bound| Ok(bound.socket.clone())) {
            Ok(socket) => next.push(Bound { owner, asked: address, socket }),
            Err(error) => {
                let help = match error.kind() {
                    _ if next.iter().any(|bound| bound.asked == address) => {
                        "this site has that address twice; choose another port"
                    }
                    _ if held.iter().any(|bound| bound.asked.port() == address.port()) => {
                        "this port is ours on another address; \
                         set listen = off and save, then set the new address"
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
