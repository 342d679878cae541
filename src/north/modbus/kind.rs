//! Joins the Modbus server to the compiler and the engine.

use std::sync::Arc;

use arc_swap::ArcSwap;
use serde_json::Value;
use tokio::net::TcpListener;

use super::own_thread::OwnThread;
use super::section::{self, ModbusSettings};
use super::{Settings, WordOrder, fit, map, serve};
use crate::base::diagnostic::Diagnostics;
use crate::files::export;
use crate::north::listeners::Listeners;
use crate::north::server::{RunningServer, Server, ServerContext, Work};
use crate::plan::{Keys, RtuPlan, ServerKind, ServerSettings, SiteSettings};
use crate::points::{AiFormat, PointId, PointTable, PointType, RtuId, Slot};
use crate::runtime::live::Live;

/// The kind of server that `[modbus]` turns on.
pub struct ModbusServer;

impl ServerKind for ModbusServer {
    fn section(&self) -> &'static str {
        "modbus"
    }

    fn read(&self, keys: &mut Keys<'_>) -> Option<Arc<dyn ServerSettings>> {
        Some(Arc::new(section::read(keys)?))
    }

    fn check_points(&self, site: &SiteSettings, table: &PointTable, faults: &mut Diagnostics) {
        let is_on = site.server::<ModbusSettings>().is_some();
        for run in table.runs() {
            fit::check_format(run, faults);
            if is_on {
                fit::check_reach(run, faults);
            }
        }
    }
}

impl Server for ModbusServer {
    fn create(&self, context: ServerContext) -> Box<dyn RunningServer> {
        Box::new(RunningModbus {
            live: context.live,
            settings: Arc::default(),
            listeners: Listeners::new(self.section()),
            thread: OwnThread::default(),
        })
    }

    /// No setting moves these addresses, so they are given also while the server is off.
    fn addresses(&self, _site: &SiteSettings, rtu: RtuId, point: PointId) -> Vec<(&'static str, Value)> {
        let addresses = map::addresses(point);
        let Some(address) = addresses.value else { return Vec::new() };
        let label = if point.kind == PointType::Ai { "Modbus register" } else { "Modbus bit" };
        let mut labelled = vec![("Modbus unit", rtu.get().into()), (label, address.into())];
        labelled.extend(addresses.valid.map(|bit| ("Modbus valid bit", bit.into())));
        if let Some(setpoint) = map::setpoint_addresses(point) {
            labelled.push(("Modbus setpoint register", setpoint.long.into()));
            labelled.push(("Modbus 16-bit setpoint register", setpoint.short.into()));
        }
        labelled
    }

    fn list_headers(&self) -> &'static [&'static str] {
        &["modbus_address", "modbus_valid_address"]
    }

    fn list_cells(&self, _site: &SiteSettings, table: &PointTable, slot: Slot) -> Vec<export::Value> {
        let addresses = map::addresses(table.point(slot));
        vec![export::Value::whole(addresses.value), export::Value::whole(addresses.valid)]
    }

    fn appended_headers(&self) -> &'static [&'static str] {
        &["modbus_setpoint_address", "modbus_setpoint16_address", "modbus_setpoint_format"]
    }

    fn appended_cells(&self, table: &PointTable, slot: Slot) -> Vec<export::Value> {
        let setpoint = map::setpoint_addresses(table.point(slot));
        vec![
            export::Value::whole(setpoint.map(|setpoint| setpoint.long)),
            export::Value::whole(setpoint.map(|setpoint| setpoint.short)),
            setpoint.map_or(export::Value::Empty, |_| table.run(slot).ai_format.name().into()),
        ]
    }

    fn how_to_try(&self, site: &SiteSettings, rtu: &RtuPlan) -> Vec<String> {
        let Some(address) = site.first_address::<ModbusSettings>() else { return Vec::new() };
        let points = first_ais(&rtu.points, WordOrder::of(site)).unwrap_or_else(|| "-t 1 -r 1 -c 10".into());
        let command = format!("mbpoll -a {} {points} -p {} {}", rtu.id, address.port(), address.ip());
        vec![format!("Modbus  {address}, such as: {command}")]
    }
}

/// mbpoll's options for the first AIs, as far as they have one format.
fn first_ais(table: &PointTable, order: WordOrder) -> Option<String> {
    let is_float = |slot| table.run(slot).ai_format == AiFormat::F32;
    let (first, slot) = table.of_type(PointType::Ai).next()?;
    let alike = (table.of_type(PointType::Ai).zip(first.number..))
        .take_while(|&((point, other), number)| point.number == number && is_float(other) == is_float(slot));
    let format = if is_float(slot) { "float" } else { "int" };
    let high_first = if order == WordOrder::HighFirst { " -B" } else { "" };
    Some(format!("-t 3:{format}{high_first} -r {} -c {}", 2 * first.number - 1, alike.take(10).count()))
}

struct RunningModbus {
    live: Arc<Live>,
    settings: Arc<ArcSwap<Settings>>,
    listeners: Listeners,
    thread: OwnThread,
}

impl RunningServer for RunningModbus {
    fn follow(&mut self, site: &SiteSettings, listeners: Vec<Arc<TcpListener>>) {
        if let Some(ModbusSettings { serving, .. }) = site.server() {
            self.settings.store(Arc::new(serving.clone()));
        }
        self.listeners.follow(listeners, |listener, task| {
            let thread = self.thread.handle("atsrtu-modbus");
            task.spawn_on(serve(listener, self.live.clone(), self.settings.clone()), &thread);
        });
    }

    fn stop(self: Box<Self>) -> Work<'static> {
        Box::pin(async move {
            self.listeners.stop().await;
            self.thread.stop().await;
        })
    }
}
