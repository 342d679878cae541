//! The running `modbus-server` driver: listens while this host is active, and admits masters.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinSet;
use tracing::Instrument;

use super::ServePlan;
use super::server::{MasterConnection, ServerState};
use crate::base::counters::Counter;
use crate::base::role::Role;
use crate::base::time::LogGate;
use crate::runtime::listener::modbus::converse;
use crate::runtime::listener::{self, Admission, Client};
use crate::runtime::live::{Live, Port};
use crate::south::Context;

/// Another program may have taken the port while this host was the standby.
const LISTEN_AGAIN_AFTER: Duration = Duration::from_secs(1);

/// Listens while this host is active. A master finds the active host by which one takes its connection.
pub async fn run(context: Context<ServePlan>, ports: Vec<Arc<dyn Port>>) {
    let server = ServerState::start(context.clone());
    loop {
        let role_changes = context.live.role_changes();
        let mut tasks = JoinSet::new();
        if !close_on_standby(&context.live, &ports) {
            for port in &ports {
                tasks.spawn(accept(server.clone(), port.clone()).in_current_span());
            }
        }
        while context.live.role_changes() == role_changes {
            tokio::select! {
                biased;
                () = context.state().wake.notified() => {}
                // The supervisor starts the driver again.
                Some(Err(error)) = tasks.join_next() => {
                    if let Ok(panic) = error.try_into_panic() {
                        std::panic::resume_unwind(panic);
                    }
                }
            }
        }
        tasks.shutdown().await;
        server.forget_edges();
    }
}

/// Gives whether this host is the standby.
pub fn close_on_standby(live: &Live, ports: &[Arc<dyn Port>]) -> bool {
    let is_standby = live.role() == Role::Standby;
    if is_standby {
        ports.iter().for_each(|port| port.close());
    }
    is_standby
}

async fn accept(server: Arc<ServerState>, port: Arc<dyn Port>) {
    let Context { live, rtu, .. } = &server.context;
    let mut log = LogGate::default();
    while let Err(error) = port.open() {
        if log.allows(live.clock.tick()) {
            tracing::error!(%rtu, "cannot listen on {}: {error}", port.address());
        }
        tokio::time::sleep(LISTEN_AGAIN_AFTER).await;
    }
    // The limit is for all ports together, so the master is counted as it is admitted.
    let admitted = Mutex::new(None);
    let admit = |address| match MasterConnection::admit(&server, address) {
        Ok(master) => {
            *admitted.lock() = Some(master);
            Admission::IfFewerThan(usize::MAX)
        }
        Err(reason) => Admission::Refuse(reason),
    };
    let serve = |stream, client: Client| {
        let master = admitted.lock().take();
        let server = server.clone();
        async move {
            let Some(master) = master else { return Ok(()) };
            let place = master.place.clone();
            place.hold(converse(stream, client, master)).await.inspect_err(|error| match error.kind() {
                ErrorKind::TimedOut => server.count(Counter::Timeouts),
                ErrorKind::InvalidData => server.count(Counter::BadFrames),
                _ => {}
            })
        }
    };
    listener::accept(port, &format!("RTU {rtu}"), admit, serve).await;
}
