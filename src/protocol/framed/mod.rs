//! The links of framed protocols, over a byte stream ([`StreamLink`]) or datagrams ([`DatagramLink`]). Each
//! is a state machine with no I/O: it takes bytes and the time, and gives bytes and a deadline.

mod datagram;
mod delivery;
mod edges;
mod fragments;
mod health;
mod history;
mod identify;
mod joined;
mod known_host;
mod monitor;
mod outbox;
mod receiver;
mod run;
mod send_error;
mod senders;
mod sent_points;
mod stream;
mod trial;
pub mod window;

use parking_lot::Mutex;

pub use datagram::{DatagramLink, DatagramSettings};
pub use edges::{EdgeRound, Edges, MAX_EDGE_AGE, MAX_EDGES, di_edges};
pub use history::{History, Kept};
pub use known_host::DatagramSource;
pub use monitor::{Direction, Monitor, MonitoredFrame};
pub use outbox::Outbox;
pub use receiver::{FrameReceiver, Sender};
pub use send_error::SendError;
pub use senders::Active;
pub use stream::{Silent, StreamLink};
pub use window::{NETWORKS, WindowSettings};

use crate::base::counters::Counters;
use crate::base::role::Role;
use crate::base::time::{Now, Tick};
use crate::model::records::RecordList;
use crate::points::{Cause, Database, LinkState, RtuId};

/// The names of networks A and B, in an RTU's status and in the `Source` of a point.
pub const NETWORK_NAMES: [&str; NETWORKS] = ["network_a", "network_b"];

/// What a link reads and changes in one step.
#[derive(Clone, Copy)]
pub struct Environment<'a> {
    pub rtu: RtuId,
    pub points: &'a Database,
    pub counters: &'a Counters,
    pub edges: &'a Edges,
    pub history: &'a Mutex<History>,
    pub monitor: &'a Monitor,
    pub records: &'a Mutex<RecordList>,
    pub role: Role,
    pub now: Now,
}

impl Environment<'_> {
    /// The earliest that the bytes which are read now may have come, as the driver may have been held up.
    fn earliest_arrival(&self) -> Tick {
        self.now.before(self.points.ageing.hold_up(self.rtu, self.now.tick)).tick
    }

    /// The time at which the bytes that are read now show their sender alive.
    fn sign_of_life(&self) -> Tick {
        self.now.before(self.points.ageing.backlog_age(self.rtu, self.now.tick)).tick
    }

    /// Sets the RTU's link state. `Down` also drops its kept messages and the edges that wait to be sent.
    pub fn set_link(&self, link: LinkState) {
        if link == LinkState::Down {
            self.history.lock().clear();
            self.edges.forget(self.rtu);
        }
        self.points.write(self.rtu, Cause::Link, self.now).set_link(link);
    }
}
