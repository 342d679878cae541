//! The points that report on the link itself. They are good even while it is down.

use super::{Host, NETWORKS};
use crate::model::mapping::{Health, Interface};
use crate::points::Cause;

pub(super) fn publish(interface: &Interface, networks: [bool; NETWORKS], host: Host<'_>) {
    if interface.health.is_empty() {
        return;
    }
    let mut points = host.points.write(host.rtu, Cause::Link, host.now);
    for &(slot, health) in &interface.health {
        let value = match health {
            Health::Network(network) => f64::from(networks[network]),
            // Wraps, as an AI has 32 bits.
            Health::Count(counter) => f64::from(host.counters.get(counter) as u32),
        };
        points.set(slot, value);
    }
}
