//! The `udp` driver: a table's frames in datagrams, over one network or two redundant ones.

mod driver;
mod keys;
mod plan;
mod shared_port;
mod sharing;
mod simulated;

use std::sync::Arc;

pub use self::plan::{UdpNetwork, UdpPlan, UdpSettings};
pub use self::shared_port::SharedPort;
use super::{
    AfterStall, Context, Driver, DriverGauge, Owner, Registration, Runnable, SimulatedPeers, Sockets,
};
use crate::base::diagnostic::Diagnostics;
use crate::files::load::Listen;
use crate::model::mapping::Interface;
use crate::plan::table::RtuTable;
use crate::plan::table::cells::Checked;
use crate::plan::table::interface::{self, Carrier};
use crate::plan::table::runs::Runs;
use crate::plan::{DriverKind, DriverPlan, DriverSettings, Endpoints, KindPlan, RtuPlan};
use crate::points::RtuId;
use crate::protocol::framed::NETWORK_NAMES;
use crate::runtime::live::RtuState;

pub(super) const DRIVER: Registration = Registration::new::<UdpPlan>(&[DriverKind {
    name: "udp",
    read_keys: |keys| Box::new(keys::read(keys)),
    guess: None,
}]);

impl DriverSettings for UdpSettings {
    fn listens(&self) -> &[Listen] {
        &[]
    }

    fn compile(&self, rtu: &RtuTable<'_>) -> Checked<(DriverPlan, Runs)> {
        let table = rtu.table;
        let (interface, runs) = interface::read(rtu, Carrier::Datagrams)?;
        if let Some(fault) = self.table_mismatch(&interface, table.book.place()) {
            return Err(table.report(fault));
        }
        if let Some(warning) = self.shared_id(&interface) {
            table.report(warning);
        }
        Ok((DriverPlan::new(UdpPlan { settings: self.clone(), interface: Arc::new(interface) }), runs))
    }

    fn check_beside(&self, id: RtuId, earlier: &[(RtuId, &dyn DriverSettings)], faults: &mut Diagnostics) {
        sharing::check(id, self, earlier, faults);
    }

    fn takes_standby_peer(&self) -> bool {
        true
    }
}

impl KindPlan for UdpPlan {
    fn endpoints(&self) -> Endpoints<'_> {
        let networks = &self.settings.networks;
        Endpoints {
            udp_listens: networks.iter().flat_map(|network| &network.listen).collect(),
            udp_peers: networks.iter().flat_map(|network| &network.peers).copied().collect(),
            ..Endpoints::default()
        }
    }

    fn interface(&self) -> Option<&Arc<Interface>> {
        Some(&self.interface)
    }

    fn keeps_link(&self, new: &UdpPlan) -> bool {
        let old = &self.settings;
        let new = &new.settings;
        old.networks == new.networks
            && old.allow == new.allow
            && old.peer_ids == new.peer_ids
            && old.link.redundant == new.link.redundant
    }

    fn has_same_settings(&self, other: &UdpPlan) -> bool {
        self.settings == other.settings
    }
}

impl Runnable for UdpPlan {
    const GAUGES: &[DriverGauge] = &[DriverGauge {
        name: "network_up",
        help: "1 while a network of a udp RTU brings good frames",
        label: "network",
        read: networks_up,
    }];

    fn start(context: Context<UdpPlan>, sockets: &Sockets) -> Driver {
        let ports: Vec<_> = sockets.udp(Owner::Rtu(context.rtu)).collect();
        Driver::spawn(context, AfterStall::GoOn, move |context| driver::run(context, ports.clone()))
    }

    fn simulate(self: Arc<Self>, rtu: &RtuPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        simulated::start_peer(rtu.id, &self, peers)
    }
}

/// Reads the entries that the running driver keeps in the RTU's status.
fn networks_up(rtu: &RtuState) -> Vec<(&'static str, i64)> {
    let details = rtu.details.lock();
    let networks = NETWORK_NAMES.into_iter().zip(["a", "b"]);
    networks.filter_map(|(key, label)| Some((label, (details.get(key)? == "up").into()))).collect()
}
