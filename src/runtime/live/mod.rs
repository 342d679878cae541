//! The running site, as drivers and the north side share it.

mod ageing;
mod clock;
mod command;
mod command_keys;
mod command_note;
mod errands;
mod force;
mod forward;
mod network;
mod server_states;
mod system_network;
mod system_port;
mod system_serial;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arc_swap::ArcSwapOption;
use parking_lot::{Mutex, RwLock};
use serde_json::{Map, Value};
use tokio::sync::{Notify, mpsc};

pub use ageing::Leased;
pub use clock::Clock;
pub use command::{Action, Command};
pub use command_keys::{CommandKey, CommandKeys, FirstRequest};
pub use errands::Errands;
pub use forward::Written;
pub use network::{Datagrams, Network, Port, Stream};
pub use server_states::ServerStates;
pub use system_network::{SystemNetwork, tune};

use crate::base::counters::Counters;
use crate::base::diagnostic::Diagnostics;
use crate::base::role::Role;
use crate::base::time::Tick;
use crate::model::records::{self, RecordList};
use crate::plan::Plan;
use crate::points::{Database, PointId, RtuId};
use crate::protocol::framed::{Direction, Edges, Environment, History, Monitor, SendError};
use crate::protocol::modbus::polling::Readings;
use crate::protocol::received_files::InboxState;
use crate::runtime::journal::{EventKind, Journal, JournalEvent};
use crate::runtime::point_test::PointTests;

/// Why a write or a command was not carried out.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("there is no RTU {0}")]
    NoSuchRtu(RtuId),
    #[error("RTU {0} has no {1}")]
    NoSuchPoint(RtuId, PointId),
    #[error(
        "the points of RTU {0} come from its driver; only those of a `none` RTU, and DOs, can be written"
    )]
    ReadOnly(RtuId),
    #[error("{0}")]
    BadValue(String),
    #[error("the link of RTU {0} is down; the command was not sent")]
    LinkDown(RtuId),
    #[error("this host is the standby; the command was not sent")]
    Standby,
    #[error("the driver is busy; the command was not sent")]
    Busy,
    /// The command may or may not have reached the device. It is not tried again.
    #[error("{0}")]
    Failed(String),
}

impl From<SendError> for Refusal {
    fn from(error: SendError) -> Refusal {
        Refusal::BadValue(error.to_string())
    }
}

/// What outlives an RTU's driver, apart from its points.
#[derive(Default)]
pub struct RtuState {
    pub counters: Counters,
    /// Tells the driver to look again at the plan, the role and the points that it sends.
    pub wake: Notify,
    /// The driver's own entries in the RTU's status, such as the peer's address.
    pub details: Mutex<Map<String, Value>>,
    /// When the platform last wrote to this RTU.
    pub last_written: Mutex<Tick>,
    pub history: Mutex<History>,
    /// The registers behind the points of a `modbus-client` RTU.
    pub readings: Mutex<Readings>,
    pub monitor: Monitor,
    /// The files of an `ftp-inbox` RTU.
    pub inbox: ArcSwapOption<InboxState>,
    pub records: Mutex<RecordList>,
    commands: Mutex<Option<mpsc::Sender<Command>>>,
}

impl RtuState {
    /// Adds or replaces one of the driver's entries in the RTU's status.
    pub fn set_detail(&self, key: &str, value: impl Into<Value>) {
        self.details.lock().insert(key.to_owned(), value.into());
    }
}

/// How the last attempt to load the files went.
#[derive(Clone, Debug, Default)]
pub struct ReloadState {
    /// Rises with each plan that is put in force.
    pub generation: u64,
    /// Why the files on disk are not the ones in force.
    pub error: Option<Arc<Diagnostics>>,
    /// The files were faulty at the start, so the plan in force is the saved last good one.
    pub last_good: bool,
    /// What the last reload that was applied changed, a line for each difference.
    pub differences: Arc<[String]>,
}

/// The state that a site's drivers and servers share. It lasts through every reload.
pub struct Live {
    pub points: Database,
    /// The DI edges that wait for the RTUs that send them on.
    pub edges: Arc<Edges>,
    pub clock: Clock,
    pub network: Arc<dyn Network>,
    pub point_tests: PointTests,
    pub journal: Journal,
    pub reload: Mutex<ReloadState>,
    /// Further entries in the site's status, such as the addresses that it listens on.
    pub details: Mutex<Map<String, Value>>,
    /// A reload holds this for writing while it swaps plans and point tables together.
    pub plan_gate: RwLock<()>,
    /// The plan in force.
    pub plan: ArcSwapOption<Plan>,
    pub server_states: ServerStates,
    pub command_keys: CommandKeys,
    pub errands: Errands,
    role: Mutex<Role>,
    /// Held for a whole change of role, which locks the points. `role` cannot serve for this, as it is
    /// read while points are locked.
    role_change: Mutex<()>,
    role_changes: AtomicU64,
    rtus: Box<[RtuState]>,
}

impl Default for Live {
    fn default() -> Live {
        Live::on(Arc::new(SystemNetwork))
    }
}

impl Live {
    /// A site whose drivers reach their peers through `network`.
    pub fn on(network: Arc<dyn Network>) -> Live {
        let points = Database::default();
        let edges = Arc::new(Edges::default());
        points.observe(edges.clone());
        Live {
            network,
            points,
            edges,
            clock: Clock::default(),
            point_tests: PointTests::default(),
            journal: Journal::default(),
            reload: Mutex::default(),
            details: Mutex::default(),
            plan_gate: RwLock::default(),
            plan: ArcSwapOption::default(),
            server_states: ServerStates::default(),
            command_keys: CommandKeys::default(),
            errands: Errands::default(),
            role: Mutex::default(),
            role_change: Mutex::default(),
            role_changes: AtomicU64::default(),
            rtus: RtuId::all().map(|_| RtuState::default()).collect(),
        }
    }

    /// Every RTU number has a state, even one that the plan does not have.
    pub fn rtu(&self, rtu: RtuId) -> &RtuState {
        &self.rtus[rtu.index()]
    }

    /// What a link needs for one step, as of now.
    pub fn environment(&self, rtu: RtuId) -> Environment<'_> {
        let RtuState { counters, history, monitor, records, .. } = self.rtu(rtu);
        Environment {
            rtu,
            points: &self.points,
            counters,
            edges: &self.edges,
            history,
            monitor,
            records,
            role: self.role(),
            now: self.clock.now(),
        }
    }

    /// Shows bytes to the RTU's monitor, for a driver that has no [`Environment`] at hand.
    pub fn tap(&self, rtu: RtuId, direction: Direction, bytes: &[u8]) {
        let monitor = &self.rtu(rtu).monitor;
        if monitor.is_watched() && !bytes.is_empty() {
            monitor.note(direction, bytes, None, self.clock.now());
        }
    }

    /// Makes this the one observer of every RTU's records.
    pub fn observe_records(&self, observer: Option<Arc<dyn records::RecordObserver>>) {
        self.rtus.iter().for_each(|rtu| rtu.records.lock().observe(observer.clone()));
    }

    /// Whether this host is now the active one or the standby.
    pub fn role(&self) -> Role {
        *self.role.lock()
    }

    /// How often the role has changed. It shows a role that was lost and regained between two looks.
    pub fn role_changes(&self) -> u64 {
        self.role_changes.load(Ordering::SeqCst)
    }

    /// A change of role is journalled, and makes stale what the platform wrote. It locks each RTU's points,
    /// so the caller must hold none.
    pub fn set_role(&self, role: Role) {
        let _one_at_a_time = self.role_change.lock();
        if self.role() != role {
            // First, so that a driver that sees the new role sends no old value as valid.
            self.make_forwarded_stale();
            *self.role.lock() = role;
            self.role_changes.fetch_add(1, Ordering::SeqCst);
            tracing::info!("this host is now {}", role.name());
            let event = JournalEvent::now(EventKind::Role, &format!("This host is now {}", role.name()));
            self.journal.record(event.with("role", role.name()));
            self.wake_drivers();
        }
    }

    /// Tells every driver to look again at the plan, the role and the points that it sends.
    pub fn wake_drivers(&self) {
        self.rtus.iter().for_each(|rtu| rtu.wake.notify_one());
    }
}
