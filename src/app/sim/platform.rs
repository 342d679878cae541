//! A simulated platform: it writes a `none` RTU's points through the north Modbus server.

use std::collections::HashMap;
use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use tokio_modbus::Slave;
use tokio_modbus::client::{Writer, tcp};

use crate::base::diagnostic::Diagnostics;
use crate::north::modbus::{ModbusSettings, WordOrder, addresses};
use crate::plan::{Plan, RtuPlan};
use crate::points::{AiFormat, PointType, RtuId};
use crate::runtime::live::Clock;
use crate::south::{SimulatedPeers, demo_values};

const PERIOD: Duration = Duration::from_millis(500);

/// Does nothing if the RTU has no `Demo` values, or the site no north Modbus server.
pub fn start(rtu: &RtuPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
    let listen = peers.plan.site.server::<ModbusSettings>().and_then(|modbus| modbus.listen.first());
    if let Some(listen) = listen.filter(|_| !rtu.demo.is_empty()) {
        let address = peers.loopback(&listen.address.to_string())?.address;
        peers.descriptions.push(format!("the platform writes RTU {} through {address}", rtu.id));
        peers.spawn(write(address, peers.plan.clone(), rtu.id, peers.live.clock));
    }
    Ok(())
}

async fn write(address: SocketAddr, plan: Arc<Plan>, id: RtuId, clock: Clock) {
    let Some(rtu) = plan.rtu(id) else { return };
    loop {
        let Err(error) = connection(address, rtu, WordOrder::of(&plan.site), clock).await;
        tracing::debug!("the platform connects again: {error}");
        sleep(PERIOD).await;
    }
}

/// Writes only what changes, so that a point that a person has written stays for a while.
async fn connection(
    address: SocketAddr,
    rtu: &RtuPlan,
    order: WordOrder,
    clock: Clock,
) -> Result<std::convert::Infallible, Box<dyn Error + Send + Sync>> {
    let mut client = tcp::connect_slave(address, Slave(rtu.id.get())).await?;
    let mut written = HashMap::new();
    loop {
        for demo in &rtu.demo {
            for (slot, value) in demo.slots.clone().zip(demo_values(rtu, demo, clock)) {
                let point = rtu.points.point(slot);
                let is_new = written.insert(slot, value) != Some(value);
                let Some(at) = addresses(point)
                    .value
                    .filter(|_| !value.is_nan() && (is_new || rtu.points.traits.has_link))
                else {
                    continue;
                };
                let bits = if rtu.points.run(slot).ai_format == AiFormat::F32 {
                    (value as f32).to_bits()
                } else {
                    value.round() as i64 as u32
                };
                let bits = order.arrange(bits);
                // An exception only means that the point has been edited out of the running table.
                _ = match point.kind {
                    PointType::Di => client.write_single_coil(at, value != 0.0).await?,
                    PointType::Ai => {
                        client.write_multiple_registers(at, &[(bits >> 16) as u16, bits as u16]).await?
                    }
                    PointType::Do | PointType::Tx => continue,
                };
            }
        }
        sleep(PERIOD).await;
    }
}
