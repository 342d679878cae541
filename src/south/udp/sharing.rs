//! Checks that the `udp` RTUs which share a port can be told apart by their senders' addresses.

use std::any::Any;
use std::net::{IpAddr, SocketAddr};

use super::UdpSettings;
use crate::base::diagnostic::{Diagnostic, Diagnostics, Level};
use crate::files::load::Listen;
use crate::plan::{DriverSettings, port_clash, ports_overlap};
use crate::points::RtuId;

/// One address of a `udp` RTU.
#[derive(Clone, Copy)]
struct UdpListen<'a> {
    listen: &'a Listen,
    rtu: RtuId,
    settings: &'a UdpSettings,
    network: usize,
}

/// Reports at most one fault for each address of the RTU: an error if there is any, or else a warning.
pub fn check(
    id: RtuId,
    settings: &UdpSettings,
    earlier: &[(RtuId, &dyn DriverSettings)],
    faults: &mut Diagnostics,
) {
    let mut taken = Vec::new();
    for &(other_id, other) in earlier {
        if let Some(other) = (other as &dyn Any).downcast_ref::<UdpSettings>() {
            taken.extend(listens(other_id, other));
        }
    }
    for own in listens(id, settings) {
        let others = taken.iter().filter(|other| ports_overlap(other.listen.address, own.listen.address));
        let found: Vec<Diagnostic> = others.filter_map(|other| own.fault_beside(other)).collect();
        let error = found.iter().position(|fault| fault.level == Level::Error);
        if let Some(fault) = found.into_iter().nth(error.unwrap_or(0)) {
            faults.push(fault);
        }
        taken.push(own);
    }
}

fn listens(rtu: RtuId, settings: &UdpSettings) -> impl Iterator<Item = UdpListen<'_>> {
    (0..settings.networks.len()).flat_map(move |network| {
        let listens = settings.networks[network].listen.iter();
        listens.map(move |listen| UdpListen { listen, rtu, settings, network })
    })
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
            return Some(port_clash(self.listen, other.listen));
        }
        if self.listen.address != other.listen.address {
            let help = "RTUs that share a port must listen on the very same address";
            return Some(port_clash(self.listen, other.listen).help(help));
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
