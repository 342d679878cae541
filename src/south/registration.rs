//! What a driver's folder gives to the list of drivers, and how the rest of the program reaches it there.

use std::sync::Arc;

use super::{Context, DRIVERS, Driver, SimulatedPeers, Sockets};
use crate::base::diagnostic::Diagnostics;
use crate::plan::{DriverKind, KindPlan, RtuPlan};
use crate::runtime::live::{Live, RtuState};

/// How a kind of plan is run: as our driver, and as a simulated peer.
pub trait Runnable: KindPlan + Sized {
    /// The driver's own metrics. Its own status entries are set with `RtuState::set_detail` as it runs.
    const GAUGES: &[DriverGauge] = &[];

    /// Starts the driver, with [`Driver::spawn`]. `sockets` has bound what the plan listens on.
    fn start(context: Context<Self>, sockets: &Sockets) -> Driver;

    /// Starts the other end of one RTU's link, for `sim` and `demo`. The plan is compiled for `Side::Peer`.
    fn simulate(self: Arc<Self>, rtu: &RtuPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics>;

    /// Starts the peers that each stand behind several RTUs. It comes once, after every `simulate`.
    fn simulate_shared(_peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        Ok(())
    }
}

/// A metric that only one kind of driver has. Each value is labelled with its RTU, and with `label`.
pub struct DriverGauge {
    /// Without the prefix `atsrtu_`.
    pub name: &'static str,
    pub help: &'static str,
    pub label: &'static str,
    /// Gives the label's value and the gauge's, for each that an RTU has. It is asked about every RTU.
    pub read: fn(&RtuState) -> Vec<(&'static str, i64)>,
}

/// Gives `None` if the RTU has another kind of plan.
type Start = fn(&Arc<Live>, &RtuPlan, &Sockets) -> Option<Driver>;

/// One entry in the list of drivers: a type of plan, and the values of `driver` that compile to it.
pub struct Registration {
    kinds: &'static [DriverKind],
    gauges: &'static [DriverGauge],
    start: Start,
    /// Does nothing if the RTU has another kind of plan.
    simulate: fn(&RtuPlan, &mut SimulatedPeers) -> Result<(), Diagnostics>,
    simulate_shared: fn(&mut SimulatedPeers) -> Result<(), Diagnostics>,
}

impl Registration {
    /// The settings of each of `kinds` must compile to a `P`.
    pub const fn new<P: Runnable>(kinds: &'static [DriverKind]) -> Registration {
        Registration {
            kinds,
            gauges: P::GAUGES,
            start: |live, rtu, sockets| {
                Some(P::start(Context::new(live.clone(), rtu.id, rtu.driver.get()?), sockets))
            },
            simulate: |rtu, peers| rtu.driver.get::<P>().map_or(Ok(()), |plan| plan.simulate(rtu, peers)),
            simulate_shared: P::simulate_shared,
        }
    }
}

/// Every value that the key `driver` can take, for the compiler.
pub fn driver_kinds() -> Vec<DriverKind> {
    DRIVERS.iter().flat_map(|driver| driver.kinds).copied().collect()
}

/// The metrics of every kind of driver, whether or not the site has such an RTU.
pub fn driver_gauges() -> impl Iterator<Item = &'static DriverGauge> {
    DRIVERS.iter().flat_map(|driver| driver.gauges)
}

impl Driver {
    /// Starts the driver that the RTU's plan is for. `sockets` has bound what the plan listens on.
    pub fn start(live: &Arc<Live>, rtu: &RtuPlan, sockets: &Sockets) -> Driver {
        let started = DRIVERS.iter().find_map(|driver| (driver.start)(live, rtu, sockets));
        started.expect("a driver compiles only the type of plan that it is registered with")
    }
}

impl SimulatedPeers {
    /// Starts the peer of one RTU, if its driver has one.
    pub fn start_own(&mut self, rtu: &RtuPlan) -> Result<(), Diagnostics> {
        DRIVERS.iter().try_for_each(|driver| (driver.simulate)(rtu, self))
    }

    /// Starts the peers that several RTUs share. Call it last.
    pub fn start_shared(&mut self) -> Result<(), Diagnostics> {
        DRIVERS.iter().try_for_each(|driver| (driver.simulate_shared)(self))
    }
}
