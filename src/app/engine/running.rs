//! The plan in force, with its drivers and servers. Another plan replaces it all or nothing.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::north::North;
use super::point_test;
use super::wakeups::Wakeups;
use crate::base::diagnostic::Diagnostics;
use crate::north::ReloadRequest;
use crate::plan::{Plan, RtuPlan};
use crate::points::{Cause, LinkState, RtuId};
use crate::runtime::live::Live;
use crate::south::{Driver, Owner, Sockets};

/// One site's sockets, drivers, servers and timers. It knows nothing of files.
pub struct Running {
    live: Arc<Live>,
    plan: Option<Arc<Plan>>,
    sockets: Sockets,
    drivers: BTreeMap<RtuId, Driver>,
    north: North,
    wakeups: Arc<Wakeups>,
    timers: JoinSet<()>,
}

impl Running {
    /// Starts only the timers. Drivers and servers start with the first [`Running::apply`].
    pub fn new(live: Arc<Live>, reloads: mpsc::Sender<ReloadRequest>) -> Running {
        let wakeups = Wakeups::observe(&live);
        let mut timers = JoinSet::new();
        timers.spawn(wakeups.clone().run_timers(live.clone()));
        timers.spawn(point_test::keep_saving(live.clone()));
        let north = North::new(live.clone(), reloads);
        Running {
            sockets: Sockets::on(live.network.clone()),
            live,
            plan: None,
            drivers: BTreeMap::new(),
            north,
            wakeups,
            timers,
        }
    }

    /// The plan in force, once there is one.
    pub fn plan(&self) -> Option<&Arc<Plan>> {
        self.plan.as_ref()
    }

    /// Puts `plan` in force. After an error nothing has changed. `in_force` runs before any reader can
    /// see the new plan.
    pub async fn apply(&mut self, plan: Arc<Plan>, in_force: impl FnOnce()) -> Result<(), Diagnostics> {
        self.north.load(&plan.site).await;
        let north = plan
            .site
            .north()
            .flat_map(|(section, listens)| listens.iter().map(move |listen| (Owner::North(section), listen)));
        let south = plan
            .rtus
            .iter()
            .flat_map(|rtu| rtu.driver.listens().iter().map(|listen| (Owner::Rtu(rtu.id), listen)));
        let udp = plan
            .rtus
            .iter()
            .flat_map(|rtu| rtu.driver.udp_listens().map(|listen| (Owner::Rtu(rtu.id), listen)));
        self.sockets = self.sockets.next_with_udp(north.chain(south), udp)?;
        self.north.prepare(&plan.site);
        let retired = self.swap(&plan, in_force);
        for (rtu, driver) in retired {
            driver.stop().await;
            self.live.rtu(rtu).details.lock().clear();
            self.live.rtu(rtu).inbox.store(None);
        }
        let lines: Vec<_> = plan.rtus.iter().filter_map(|rtu| rtu.driver.endpoints().line).collect();
        self.sockets.lines.keep_only(&lines);
        // A stored point test must see the first data. On a reload, no driver waits for its disk.
        let is_first = self.plan.is_none();
        if is_first {
            point_test::follow(&self.live, plan.clone()).await;
        }
        for rtu in &plan.rtus {
            self.drivers.entry(rtu.id).or_insert_with(|| Driver::start(&self.live, rtu, &self.sockets));
            let addresses = self.sockets.addresses(Owner::Rtu(rtu.id));
            if !addresses.is_empty() {
                self.live.rtu(rtu.id).set_detail("listening", addresses);
            }
        }
        self.live.wake_drivers();
        self.north.follow(&plan.site, &self.sockets);
        self.plan = Some(plan.clone());
        if !is_first {
            point_test::follow(&self.live, plan).await;
        }
        Ok(())
    }

    /// Changes every point table and every driver's plan while no driver runs. Gives the drivers
    /// whose link cannot go on.
    fn swap(&mut self, plan: &Arc<Plan>, in_force: impl FnOnce()) -> Vec<(RtuId, Driver)> {
        let live = &self.live;
        let old = self.plan.as_deref();
        let _no_driver_steps = live.plan_gate.write();
        let mut retired = Vec::new();
        for id in RtuId::all() {
            let was = old.and_then(|old| old.rtu(id));
            let is = plan.rtu(id);
            let kept = is.filter(|is| was.is_some_and(|was| was.driver.has_same_link(&is.driver)));
            if let Some(driver) = self.drivers.get(&id) {
                driver.replace(kept.map(|rtu| &rtu.driver));
            }
            if kept.is_none() && was.is_some() {
                live.environment(id).set_link(LinkState::Down);
                retired.extend(self.drivers.remove_entry(&id));
            }
            if was.or(is).is_some() {
                replace_table(live, id, is);
            }
        }
        self.wakeups.follow(plan);
        // A role set over HTTP holds until the file itself says something new.
        if old.is_none_or(|old| old.site.role != plan.site.role) {
            live.set_role(plan.site.role);
        }
        live.plan.store(Some(plan.clone()));
        in_force();
        retired
    }

    /// Ends the servers first, so that no command comes for a driver that has gone.
    pub async fn stop(mut self) {
        self.north.stop().await;
        for driver in self.drivers.into_values() {
            driver.stop().await;
        }
        self.live.errands.finish().await;
        self.timers.shutdown().await;
        point_test::save_at_stop(&self.live).await;
    }
}

fn replace_table(live: &Live, id: RtuId, rtu: Option<&RtuPlan>) {
    let mut history = live.rtu(id).history.lock();
    let mut points = live.points.write(id, Cause::Reload, live.clock.now());
    // Giving a `none` RTU a timeout does not make what the platform has just written old.
    let gains_timeout = points.table().is_some_and(|old| old.traits.forwarded && !old.traits.has_link)
        && rtu.is_some_and(|rtu| rtu.points.traits.forwarded && rtu.points.traits.has_link);
    if gains_timeout {
        points.set_link(LinkState::Up);
    }
    points.replace_table_and_refill(rtu.map(|rtu| rtu.points.clone()), |points| {
        if let Some(interface) = rtu.and_then(|rtu| rtu.driver.interface()) {
            history.replay(interface, points);
        }
    });
}
