//! Finds the addresses that could not all be listened on, so that `check` fails where `run` would.

use std::net::SocketAddr;

use super::{RtuSection, SiteSettings};
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::files::load::Listen;

/// Checks the TCP addresses of the whole site, and then lets each driver check what else it shares.
pub fn check(site: &SiteSettings, rtus: &[RtuSection], faults: &mut Diagnostics) {
    let north = site.north().flat_map(|(_, listens)| listens);
    let drivers: Vec<_> = rtus.iter().filter_map(|rtu| Some((rtu.id, rtu.driver.as_deref()?))).collect();
    let tcp: Vec<&Listen> = north.chain(drivers.iter().flat_map(|(_, driver)| driver.listens())).collect();
    for (index, listen) in tcp.iter().enumerate() {
        if let Some(other) = tcp[..index].iter().find(|other| ports_overlap(other.address, listen.address)) {
            faults.push(port_clash(listen, other));
        }
        if listen.address.ip().is_multicast() {
            let message = format!("nothing can connect to {}, a multicast address", listen.address);
            faults.push(Diagnostic::warning(listen.place.clone(), message));
        }
    }
    for (index, (id, driver)) in drivers.iter().enumerate() {
        driver.check_beside(*id, &drivers[..index], faults);
    }
}

/// Whether two sockets cannot have these two addresses.
/// Port 0 is any free port. Only Windows lets one socket have all addresses and another one of them.
pub fn ports_overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let covers = |all: SocketAddr, some: SocketAddr| {
        let ip = all.ip().to_canonical();
        !cfg!(windows) && ip.is_unspecified() && (ip.is_ipv6() || some.ip().to_canonical().is_ipv4())
    };
    let scope = |address| if let SocketAddr::V6(address) = address { address.scope_id() } else { 0 };
    let is_same = one.ip().to_canonical() == other.ip().to_canonical() && scope(one) == scope(other);
    one.port() != 0 && one.port() == other.port() && (is_same || covers(one, other) || covers(other, one))
}

/// The error for `listen`, whose address overlaps that of `other`.
pub fn port_clash(listen: &Listen, other: &Listen) -> Diagnostic {
    let place = other.place.seen_from(&listen.place);
    let message = if listen.address == other.address {
        format!("{} is also listened on at {place}", listen.address)
    } else {
        format!("{} overlaps {}, which is listened on at {place}", listen.address, other.address)
    };
    Diagnostic::error(listen.place.clone(), message)
}
