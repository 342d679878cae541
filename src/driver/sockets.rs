//! The listening sockets of a plan. A reload binds all of its own before it changes anything.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::{TcpListener, TcpSocket};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::plan::Listen;
use crate::points::RtuId;

const BACKLOG: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// By the name of its section.
    North(&'static str),
    Rtu(RtuId),
}

struct Bound {
    owner: Owner,
    /// As written, so its port may be 0.
    asked: SocketAddr,
    listener: Arc<TcpListener>,
}

#[derive(Default)]
pub struct Sockets {
    tcp: Vec<Bound>,
}

impl Sockets {
    /// The sockets for another plan. Those that both have are shared, not bound again.
    pub fn next<'a>(
        &self,
        wanted: impl IntoIterator<Item = (Owner, &'a Listen)>,
    ) -> Result<Sockets, Diagnostics> {
        let (mut next, mut faults) = (Sockets::default(), Diagnostics::default());
        for (owner, &Listen { address, ref place }) in wanted {
            let held = self
                .tcp
                .iter()
                .find(|bound| bound.asked == address && (address.port() != 0 || bound.owner == owner));
            match held.map_or_else(|| bind(address).map(Arc::new), |bound| Ok(bound.listener.clone())) {
                Ok(listener) => next.tcp.push(Bound { owner, asked: address, listener }),
                Err(error) => {
                    let help = match error.kind() {
                        _ if self.tcp.iter().any(|bound| bound.asked.port() == address.port()) => {
                            "this port is ours on another address; set listen = off and save, then set the new address"
                        }
                        std::io::ErrorKind::AddrInUse => {
                            "stop the program that has this port, or choose another"
                        }
                        _ => "use an address of this machine, and a port that this user may open",
                    };
                    faults.push(
                        Diagnostic::error(place.clone(), format!("cannot listen on {address}: {error}"))
                            .help(help),
                    );
                }
            }
        }
        if faults.is_empty() { Ok(next) } else { Err(faults) }
    }

    pub fn tcp(&self, owner: Owner) -> impl Iterator<Item = Arc<TcpListener>> + '_ {
        self.tcp.iter().filter(move |bound| bound.owner == owner).map(|bound| bound.listener.clone())
    }

    /// As bound, with the real port.
    pub fn addresses(&self, owner: Owner) -> Vec<String> {
        self.tcp(owner)
            .filter_map(|listener| listener.local_addr().ok())
            .map(|address| address.to_string())
            .collect()
    }
}

fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // On Windows the same option would let another program take the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}
