//! Simulated peers for a site, made from its own tables and their `Demo` columns.
//!
//! Each driver's peer is in that driver's folder. Only the platform, which is on the north side, is here.

mod platform;

use std::sync::Arc;

use crate::app::kinds;
use crate::base::diagnostic::{Diagnostics, Place};
use crate::files::load::Files;
use crate::plan::{Side, Source};
use crate::south::SimulatedPeers;

/// The running peers of one site. Dropping it stops them.
pub struct Simulator {
    /// A line about each peer.
    pub peers: Vec<String>,
    _running: SimulatedPeers,
}

impl Simulator {
    /// Compiles the site for the peers' side, and starts them all. Must be called in a tokio runtime.
    pub fn start(source: &Source) -> Result<Simulator, Diagnostics> {
        let _in_logs = tracing::info_span!("simulator").entered();
        let compiled = kinds::compile(&Source { side: Side::Peer, ..source.clone() }, &mut Files::default());
        let plan = Arc::new(compiled.plan.ok_or(compiled.faults)?);
        let mut peers = SimulatedPeers::new(plan.clone(), Place::file(&source.config));
        for rtu in &plan.rtus {
            peers.start_own(rtu)?;
            if rtu.points.traits.forwarded {
                platform::start(rtu, &mut peers)?;
            }
        }
        peers.start_shared()?;
        Ok(Simulator { peers: std::mem::take(&mut peers.descriptions), _running: peers })
    }
}
