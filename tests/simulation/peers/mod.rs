//! The other end of each link. Peers are written from the protocols' documents, and use none of the
//! product's codecs or tables.

pub mod bus;
mod bytes;
pub mod loco6a;
mod modbus;
pub mod polled;
pub mod shl15;
pub mod tias;
mod udp;
pub mod zhuzhou;

use std::collections::BTreeMap;
use std::fmt::Debug;

use proptest::strategy::Strategy;

use crate::model::{Model, Ms, Order};
use crate::plans::Site;
use crate::wire::Wire;

/// All the peers of one site, with the plant behind them.
pub trait Peer {
    /// A change in the plant, or a fault.
    type Act: Clone + Debug + 'static;

    /// What the quick set of seeds must really meet, in the words given to [`Model::happen`].
    const MUST_HAPPEN: &[&str];
    /// How long the site may take to recover once the faults end.
    const RECOVERY: Ms;

    fn site() -> Site;

    fn acts() -> impl Strategy<Value = Self::Act> + 'static;

    /// Tells the model the first truth of each point that it should watch.
    fn new(model: &mut Model) -> Self;

    fn act(&mut self, act: &Self::Act, wire: &Wire, model: &mut Model);

    /// Ends every fault. What a healthy device may do goes on.
    fn mend(&mut self, wire: &Wire, model: &mut Model);

    /// Takes all that the site has sent.
    fn listen(&mut self, wire: &Wire, model: &mut Model);

    /// When [`Peer::speak`] next has work.
    fn deadline(&self) -> Ms;

    /// Does one thing that is due. The site handles it before the next.
    fn speak(&mut self, wire: &Wire, model: &mut Model);

    /// The n-th command of the run, for a site that takes commands.
    fn order(&self, _n: u32) -> Order {
        unreachable!("this site takes no commands")
    }

    /// The version of the files with this name is now in force.
    fn follow(&mut self, _version: &str) {}

    fn site_restarts(&mut self) {}
}

/// Things to do, by their time and then in the order of adding.
struct Agenda<T> {
    items: BTreeMap<(Ms, u64), T>,
    added: u64,
}

impl<T> Default for Agenda<T> {
    fn default() -> Agenda<T> {
        Agenda { items: BTreeMap::new(), added: 0 }
    }
}

impl<T> Agenda<T> {
    fn add(&mut self, at: Ms, item: T) {
        self.added += 1;
        self.items.insert((at, self.added), item);
    }

    fn deadline(&self) -> Ms {
        self.items.first_key_value().map_or(Ms::MAX, |((at, _), _)| *at)
    }

    fn take_due(&mut self, now: Ms) -> Option<T> {
        self.items.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove())
    }

    fn retain(&mut self, mut is_kept: impl FnMut(&T) -> bool) {
        self.items.retain(|_, item| is_kept(item));
    }

    fn clear(&mut self) {
        self.items.clear();
    }
}
