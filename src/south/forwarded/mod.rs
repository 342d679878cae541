//! The `none` driver: the platform writes the points through the north side, so there is no peer.
//!
//! This is the smallest driver. Copy the folder to start another.

mod driver;
mod table;

use std::sync::Arc;
use std::time::Duration;

use super::{AfterStall, Context, Driver, Registration, Runnable, SimulatedPeers, Sockets};
use crate::base::diagnostic::Diagnostics;
use crate::files::load::{Book, Listen};
use crate::model::mapping::Interface;
use crate::plan::table::RtuTable;
use crate::plan::table::cells::Checked;
use crate::plan::table::runs::Runs;
use crate::plan::{Clue, DriverKind, DriverPlan, DriverSettings, Endpoints, Guess, Keys, KindPlan, RtuPlan};

pub(super) const DRIVER: Registration =
    Registration::new::<ForwardPlan>(&[DriverKind { name: "none", read_keys, guess: Some(guess) }]);

#[derive(Debug)]
struct ForwardSettings {
    timeout: Option<Duration>,
}

/// The plan of a `none` RTU.
#[derive(Debug)]
pub struct ForwardPlan {
    /// How long the platform may write nothing before the link is down. `None` is for ever.
    pub timeout: Option<Duration>,
}

fn read_keys(keys: &mut Keys<'_>) -> Box<dyn DriverSettings> {
    // A test bench swaps `none` for `modbus-client` and back by changing one line.
    for key in ["connect", "unit", "poll_ms"] {
        keys.ignore(key, "the driver is none");
    }
    Box::new(ForwardSettings { timeout: keys.milliseconds_or_off("timeout_ms") })
}

fn guess(_: &Book) -> Option<Guess> {
    Some(Guess { clue: Clue::Nothing, settings: Box::new(ForwardSettings { timeout: None }) })
}

impl DriverSettings for ForwardSettings {
    fn listens(&self) -> &[Listen] {
        &[]
    }

    fn compile(&self, rtu: &RtuTable<'_>) -> Checked<(DriverPlan, Runs)> {
        let runs = rtu.read_points(&mut table::ForwardedRows)?;
        Ok((DriverPlan::new(ForwardPlan { timeout: self.timeout }), runs))
    }

    // A driver that has a peer leaves out these two: they let the platform write its points.
    fn is_forwarded(&self) -> bool {
        true
    }

    fn write_timeout(&self) -> Option<Duration> {
        self.timeout
    }
}

impl KindPlan for ForwardPlan {
    fn endpoints(&self) -> Endpoints<'_> {
        Endpoints::default()
    }

    fn interface(&self) -> Option<&Arc<Interface>> {
        None
    }

    fn keeps_link(&self, _new: &ForwardPlan) -> bool {
        true
    }

    fn has_same_settings(&self, other: &ForwardPlan) -> bool {
        self.timeout == other.timeout
    }
}

impl Runnable for ForwardPlan {
    fn start(context: Context<ForwardPlan>, _: &Sockets) -> Driver {
        Driver::spawn(context, AfterStall::GoOn, driver::run)
    }

    /// There is no peer. The simulated platform, which is on the north side, writes these points.
    fn simulate(self: Arc<Self>, _: &RtuPlan, _: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        Ok(())
    }
}
