//! Finds the addresses that could not all be listened on, so that `check` fails where `run` would.

use std::net::{IpAddr, SocketAddr};

use super::{DriverSettings, RtuSection, SiteSettings};
use crate::base::diagnostic::{Diagnostic, Diagnostics, Level};
use crate::files::load::Listen;
use crate::plan::UdpSettings;
use crate::points::RtuId;

/// One address of a `udp` RTU.
#[derive(Clone, Copy)]
struct UdpListen<'a> {
    listen: &'a Listen,
    rtu: RtuId,
    settings: &'a UdpSettings,
    network: usize,
}

pub fn check(site: &SiteSettings, rtus: &[RtuSection], faults: &mut Diagnostics) {
    let north = site.north().flat_map(|(_, listens)| listens);
    let tcp: Vec<&Listen> = north.chain(rtus.iter().flat_map(RtuSection::listens)).collect();
    for (index, listen) in tcp.iter().enumerate() {
        if let Some(other) = tcp[..index].iter().find(|other| overlap(other.address, listen.address)) {
            faults.push(clash(listen, other));
        }
        if listen.address.ip().is_multicast() {
            let message = format!("nothing can connect to {}, a multicast address", listen.address);
            faults.push(Diagnostic::warning(listen.place.clone(), message));
        }
    }
    let udp: Vec<UdpListen<'_>> = rtus.iter().flat_map(udp_listens).collect();
    for (index, own) in udp.iter().enumerate() {
        let earlier = udp[..index].iter().filter(|other| overlap(other.listen.address, own.listen.address));
        let found: Vec<Diagnostic> = earlier.filter_map(|other| own.fault_beside(other)).collect();
        let error = found.iter().position(|fault| fault.level == Level::Error);
        if let Some(fault) = found.into_iter().nth(error.unwrap_or(0)) {
            faults.push(fault);
        }
    }
}

fn udp_listens(section: &RtuSection) -> Vec<UdpListen<'_>> {
    let Some(DriverSettings::Udp(settings)) = &section.driver else { return Vec::new() };
    let of = |network: usize| {
        let listens = settings.networks[network].listen.iter();
        listens.map(move |listen| UdpListen { listen, rtu: section.id, settings, network })
    };
    (0..settings.networks.len()).flat_map(of).collect()
}

/// Port 0 is any free port. Only Windows lets one socket have all addresses and another one of them.
fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    let covers = |all: SocketAddr, some: SocketAddr| {
        let ip = all.ip().to_canonical();
        !cfg!(windows) && ip.is_unspecified() && (ip.is_ipv6() || some.ip().to_canonical().is_ipv4())
    };
    let scope = |address| if let SocketAddr::V6(address) = address { address.scope_id() } else { 0 };
    let is_same = one.ip().to_canonical() == other.ip().to_canonical() && scope(one) == scope(other);
    one.port() != 0 && one.port() == other.port() && (is_same || covers(one, other) || covers(other, one))
}

fn clash(listen: &Listen, other: &Listen) -> Diagnostic {
    let place = other.place.seen_from(&listen.place);
    let message = if listen.address == other.address {
        format!("{} is also listened on at {place}", listen.address)
    } else {
        format!("{} overlaps {}, which is listened on at {place}", listen.address, other.address)
    };
    Diagnostic::error(listen.place.clone(), message)
}

impl UdpListen<'_> {
    fn peers(&self) -> &[SocketAddr] {
        &self.settings.networks[self.network].peers
    }

    /// The addresses that tell it from another RTU on its port.
    fn addresses(&self) -> Vec<IpAddr> {
        match &self.settings.allow[..] {
            [] => self.peers().iter().map(SocketAddr::ip).collect(),
            allowed => allowed.to_vec(),
        }
    }

    fn fault_beside(&self, other: &UdpListen<'_>) -> Option<Diagnostic> {
        if self.rtu == other.rtu {
            return Some(clash(self.listen, other.listen));
        }
        if self.listen.address != other.listen.address {
            let help = "RTUs that share a port must listen on the very same address";
            return Some(clash(self.listen, other.listen).help(help));
        }
        let place = self.listen.place.clone();
        let both = format!("RTUs {} and {} share {}", other.rtu, self.rtu, self.listen.address);
        if let Some(why) = self.confusion_with(other).or_else(|| other.confusion_with(self)) {
            let fault = Diagnostic::error(place, format!("{both} and cannot be told apart: {why}"));
            return Some(fault.help("give each an `allow` with its own senders' addresses, or another port"));
        }
        let peer = self.peers().iter().find(|peer| other.peers().contains(peer))?;
        let fault = Diagnostic::warning(place, format!("{both}, and the commands of both go to {peer}"));
        Some(fault.help("give each the addresses of its own devices in `peers`"))
    }

    fn confusion_with(&self, other: &UdpListen<'_>) -> Option<String> {
        let addresses = self.addresses();
        if addresses.is_empty() {
            return Some(format!("RTU {} hears any address", self.rtu));
        }
        let is_shared =
            |ip: &IpAddr| other.settings.claim(other.network, *ip) >= self.settings.claim(self.network, *ip);
        addresses.into_iter().find(is_shared).map(|ip| format!("both hear {ip}"))
    }
}
