//! The points that report on the link itself. They are good even while it is down.

use super::{Environment, NETWORKS};
use crate::model::mapping::{Health, Interface};
use crate::points::Cause;

pub(super) fn publish(interface: &Interface, networks: [bool; NETWORKS], env: Environment<'_>) {
    if interface.health.is_empty() {
        return;
    }
    let mut points = env.points.write(env.rtu, Cause::Link, env.now);
    for &(slot, health) in &interface.health {
        let value = match health {
            Health::Network(network) => f64::from(networks[network]),
            // Wraps, as an AI has 32 bits.
            Health::Count(counter) => f64::from(env.counters.get(counter) as u32),
        };
        points.set(slot, value);
    }
}
