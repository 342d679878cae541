//! A line: one transport, with its addresses, its reconnecting, and whose turn it is.
//!
//! Each RTU joins a [`Line`] as a [`Member`], and uses the transport only while it has a [`Turn`].
//! So one exchange is in flight, however many RTUs there are. The line knows no protocol, sets no
//! point and sends nothing by itself.

mod addresses;
mod back_off;
mod listening;
mod member;
#[cfg(test)]
pub mod test_network;
#[cfg(test)]
mod tests;
mod turn;

use std::net::IpAddr;
use std::sync::Arc;

use tokio::sync::{Mutex, Notify};

use self::addresses::AddressList;
pub use self::addresses::Pause;
pub use self::back_off::BackOff;
use self::listening::Listening;
pub use self::member::Member;
pub use self::turn::Turn;
use crate::points::RtuId;
use crate::runtime::live::{Clock, Network, Port, Stream};

/// One transport for one or several RTUs.
///
/// `S` is what their protocol keeps for the whole line, such as Modbus's transaction ids.
pub struct Line<S> {
    addresses: AddressList,
    /// To hold this lock is to have the turn. It is given in the order in which it was asked for.
    state: Arc<Mutex<LineState<S>>>,
    /// Tells the RTUs that watch the idle connection to look at it again.
    released: Notify,
}

/// What only the RTU that has the turn may touch.
struct LineState<S> {
    transport: Transport,
    /// Between exchanges. `None` if there is none, or while an RTU has taken it.
    connection: Option<Connection>,
    shared: S,
}

/// Where a line's connections come from.
enum Transport {
    Connecting(Arc<dyn Network>),
    Listening(Listening),
}

/// One connection of a line. Dropping it closes it.
#[derive(Debug)]
pub struct Connection {
    pub stream: Box<dyn Stream>,
    /// The address of the other end, for the status and the log.
    pub peer: String,
}

impl<S> Line<S> {
    /// A line that connects to `addresses` in turn. Each is `host:port`.
    pub fn connecting(
        network: Arc<dyn Network>,
        addresses: Vec<String>,
        pause: Pause,
        shared: S,
    ) -> Arc<Line<S>> {
        Line::new(Transport::Connecting(network), AddressList::new(addresses, pause), shared)
    }

    /// A line that waits for its peer on `ports`. `is_allowed` is asked about each one that connects.
    pub fn listening(
        ports: Vec<Arc<dyn Port>>,
        is_allowed: impl Fn(IpAddr) -> bool + Send + Sync + 'static,
        clock: Clock,
        shared: S,
    ) -> Arc<Line<S>> {
        let listening = Listening::new(ports, Box::new(is_allowed), clock);
        Line::new(Transport::Listening(listening), AddressList::new(Vec::new(), Pause::Never), shared)
    }

    fn new(transport: Transport, addresses: AddressList, shared: S) -> Arc<Line<S>> {
        let state = LineState { transport, connection: None, shared };
        Arc::new(Line { addresses, state: Arc::new(Mutex::new(state)), released: Notify::new() })
    }

    /// Puts an RTU on the line, until the member is dropped.
    pub fn join(self: &Arc<Self>, rtu: RtuId) -> Member<S> {
        Member::new(self.clone(), rtu)
    }
}
