//! A line: one transport, with its addresses, its reconnecting, and whose turn it is.
//!
//! Each RTU joins a [`Line`] as a [`Member`], and uses the transport only while it has a [`Turn`].
//! So one exchange is in flight, however many RTUs there are. The line knows no protocol, sets no
//! point and sends nothing by itself.

mod addresses;
mod back_off;
mod listening;
mod member;
mod open_lines;
mod pace;
mod queue;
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
pub use self::open_lines::OpenLines;
pub use self::pace::Pace;
use self::queue::Queue;
pub use self::queue::Urgency;
use self::turn::LineUser;
pub use self::turn::Turn;
use crate::points::RtuId;
use crate::protocol::line::LineSettings;
use crate::runtime::live::{Clock, Network, Port, Stream};

/// One transport for one or several RTUs.
///
/// `S` is what their protocol keeps for the whole line, such as Modbus's transaction ids.
pub struct Line<S> {
    addresses: AddressList,
    queue: Queue,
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
    Connecting(Arc<dyn Network>, LineSettings),
    Listening(Listening),
}

/// One connection of a line. Dropping it closes it.
#[derive(Debug)]
pub struct Connection {
    pub stream: Box<dyn Stream>,
    /// The address of the other end, for the status and the log.
    pub peer: String,
    pub pace: Pace,
}

impl<S> Line<S> {
    /// A line that connects to `addresses` in turn. Each is `host:port`.
    pub fn connecting(
        network: Arc<dyn Network>,
        addresses: Vec<String>,
        pause: Pause,
        shared: S,
    ) -> Arc<Line<S>> {
        Line::open(network, LineSettings::connecting(addresses), pause, shared)
    }

    /// A line over a serial port, or to TCP addresses. It is opened at the first [`Turn::connect`].
    pub fn open(network: Arc<dyn Network>, settings: LineSettings, pause: Pause, shared: S) -> Arc<Line<S>> {
        let addresses = AddressList::new(settings.addresses().to_vec(), pause);
        Line::new(Transport::Connecting(network, settings), addresses, shared)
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
        Arc::new(Line {
            addresses,
            queue: Queue::default(),
            state: Arc::new(Mutex::new(state)),
            released: Notify::new(),
        })
    }

    /// Waits for a turn, which `rtu` is named as having. The caller must not have one already.
    pub async fn turn(self: &Arc<Self>, rtu: RtuId, urgency: Urgency) -> Turn<S> {
        let user = LineUser { line: self.clone(), rtu };
        let mut ticket = self.queue.wait(urgency).await;
        let state = queue::lock(&self.state).await;
        ticket.begin();
        Turn { state, _ticket: ticket, user }
    }

    /// Puts an RTU on the line, until the member is dropped.
    pub fn join(self: &Arc<Self>, rtu: RtuId) -> Member<S> {
        Member::new(self.clone(), rtu)
    }
}
