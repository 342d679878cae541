//! Simulated Modbus devices: one at the far end of each line.

mod bus;
mod device;
#[cfg(unix)]
mod port_link;
#[cfg(unix)]
mod terminal;

use std::collections::BTreeMap;
use std::net::SocketAddr;

use self::bus::Bus;
use self::device::Device;
use crate::base::diagnostic::Diagnostics;
use crate::points::RtuId;
use crate::protocol::line::{LineSettings, SerialSettings};
use crate::protocol::modbus::bus::Framing;
use crate::protocol::modbus::polling::PollPlan;
use crate::runtime::listener::modbus::converse;
use crate::runtime::listener::{self, Admission};
use crate::south::{Owner, SimulatedPeers, Sockets};

const MAX_MASTERS: usize = 16;

/// Where a line leads first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum End<'a> {
    Address(SocketAddr),
    Port(&'a str),
}

/// Starts one device for each port, and each address that the site polls first. It answers the unit of each
/// RTU there.
pub fn start_devices(peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
    let polls: Vec<_> =
        peers.plan.rtus.iter().filter_map(|rtu| Some((rtu.id, rtu.driver.get::<PollPlan>()?))).collect();
    let mut devices: BTreeMap<End<'_>, (&LineSettings, Vec<RtuId>)> = BTreeMap::new();
    for (rtu, poll) in &polls {
        let line = &poll.settings.line;
        let Some(address) = line.addresses().first() else { continue };
        let end = match line.serial {
            Some(_) => End::Port(address),
            None => End::Address(peers.loopback(address)?.address),
        };
        let (first, rtus) = devices.entry(end).or_insert((line, Vec::new()));
        if first.framing != line.framing {
            let message =
                format!("[{}] and [{}] use {address} with different framing", first.name, line.name);
            return Err(peers.fault(message).help("give each an address of its own, with --set").into());
        }
        rtus.push(*rtu);
    }
    devices.into_values().try_for_each(|(line, rtus)| match &line.serial {
        Some(port) => start_on_port(peers, line, port, rtus),
        None => start_listening(peers, line, rtus),
    })
}

fn start_listening(
    peers: &mut SimulatedPeers,
    line: &LineSettings,
    rtus: Vec<RtuId>,
) -> Result<(), Diagnostics> {
    let listen = peers.loopback(&line.connect[0])?;
    let owner = Owner::Rtu(rtus[0]);
    let sockets = Sockets::default().next([(owner, &listen)])?;
    for rtu in &rtus {
        peers.descriptions.push(format!("the Modbus device of RTU {rtu} listens on {}", listen.address));
    }
    let device = Device::new(peers, rtus);
    let framing = line.framing;
    for listener in sockets.tcp(owner) {
        let device = device.clone();
        let serve = move |stream, client| {
            let device = device.clone();
            async move {
                match framing {
                    Framing::Tcp => converse(stream, client, device).await,
                    _ => Bus::new(device, framing).serve(stream, client).await,
                }
            }
        };
        let admit = |_| Admission::MakeRoom(MAX_MASTERS);
        peers.spawn(listener::accept(listener, "simulated device", admit, serve));
    }
    Ok(())
}

#[cfg(unix)]
fn start_on_port(
    peers: &mut SimulatedPeers,
    line: &LineSettings,
    port: &SerialSettings,
    rtus: Vec<RtuId>,
) -> Result<(), Diagnostics> {
    let LineSettings { name, framing, .. } = line;
    let refuse = |why: String, keys: &str| {
        peers
            .fault(format!("[{name}] cannot be simulated at {}: {why}", port.path))
            .help(format!("give both the site and the simulator {keys}"))
    };
    let elsewhere = |why: String| refuse(why, &format!("a free path, such as --set {name}.serial=/tmp/bus"));
    let place = port_link::FreePath::check(port.path.as_ref()).map_err(|why| elsewhere(why.to_string()))?;
    if port.parity != crate::protocol::line::Parity::None || port.data_bits != 8 {
        let why = "a pseudo-terminal takes no parity, and only 8 data bits".into();
        return Err(refuse(why, &format!("--set {name}.parity=none --set {name}.data_bits=8")).into());
    }
    let bus = Bus::new(Device::new(peers, rtus.clone()), *framing);
    let terminal = terminal::Terminal::serve(bus)
        .map_err(|error| peers.fault(format!("cannot make a pseudo-terminal for [{name}]: {error}")))?;
    let link = place.link_to(&terminal.path).map_err(|error| elsewhere(error.to_string()))?;
    peers.keep((link, terminal));
    for rtu in &rtus {
        peers
            .descriptions
            .push(format!("the Modbus device of RTU {rtu} is on the pseudo-terminal {}", port.path));
    }
    Ok(())
}

#[cfg(not(unix))]
fn start_on_port(
    peers: &mut SimulatedPeers,
    line: &LineSettings,
    _: &SerialSettings,
    _: Vec<RtuId>,
) -> Result<(), Diagnostics> {
    let message = format!("[{}] is a serial port, which can be simulated only on Unix", line.name);
    let help = "in a copy of the site file, put `connect = 127.0.0.1:5502` in place of `serial`, and keep the framing";
    Err(peers.fault(message).help(help).into())
}
