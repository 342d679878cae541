//! What the compiler asks of a kind of driver. Each kind answers from its own folder in `south`.
//!
//! A [`DriverKind`] reads an RTU's keys into [`DriverSettings`], which compile its table into a [`KindPlan`].

use std::any::Any;
use std::fmt::Debug;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::fingerprint;
use super::site::Keys;
use super::table::RtuTable;
use super::table::cells::Checked;
use super::table::runs::Runs;
use crate::base::diagnostic::Diagnostics;
use crate::files::load::{Book, Listen};
use crate::model::mapping::Interface;
use crate::points::RtuId;
use crate::protocol::inspect::ModbusEnd;
use crate::protocol::line::LineSettings;
use crate::protocol::received_files::FileKind;

/// One value that the key `driver` can take.
#[derive(Clone, Copy)]
pub struct DriverKind {
    /// As the site file writes it.
    pub name: &'static str,
    /// Reads the driver's own keys. A key that it does not ask for is reported as unknown.
    pub read_keys: fn(&mut Keys<'_>) -> Box<dyn DriverSettings>,
    /// Tells whether a table that no site file names looks like one for this driver.
    pub guess: Option<fn(&Book) -> Option<Guess>>,
}

/// A driver's offer to compile a table that no site file names.
pub struct Guess {
    /// The strongest clue wins. Of two equal ones, that of the kind which is listed later wins.
    pub clue: Clue,
    /// What stands in for the keys.
    pub settings: Box<dyn DriverSettings>,
}

/// Where a driver saw that a table is for it, from the weakest sign to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Clue {
    /// Nowhere: it takes the tables that no other driver wants.
    Nothing,
    PointsSheet,
    MessagesSheet,
    FrameSheet,
}

/// What an `[rtu.N]` section says to its driver. After a faulty key, it holds what could be read.
pub trait DriverSettings: Any + Debug {
    /// The TCP addresses that the driver listens on, so that `check` finds two uses of one port.
    fn listens(&self) -> &[Listen];

    /// Compiles the RTU's table, and reports the faults that it finds there.
    fn compile(&self, rtu: &RtuTable<'_>) -> Checked<(DriverPlan, Runs)>;

    /// Reports what cannot work beside the RTUs with lower numbers. `id` is this RTU's.
    fn check_beside(&self, _id: RtuId, _earlier: &[(RtuId, &dyn DriverSettings)], _: &mut Diagnostics) {}

    /// The line that it runs over, if other RTUs could share that.
    fn line(&self) -> Option<&LineSettings> {
        None
    }

    /// Whether it takes a reply that names another device than the one that it asked.
    fn takes_any_id(&self) -> bool {
        false
    }

    /// Whether the platform writes the points.
    fn is_forwarded(&self) -> bool {
        false
    }

    /// How long the platform may write nothing. Without it, forwarded points have no link that can be down.
    fn write_timeout(&self) -> Option<Duration> {
        None
    }

    /// Whether the RTU takes the key `standby_peer`, as its peer's frames may say that it is the standby.
    fn takes_standby_peer(&self) -> bool {
        false
    }
}

/// All that one kind of driver needs to run one RTU.
pub trait KindPlan: Any + Debug + Send + Sync {
    /// The addresses of both ends. The engine binds ours before the driver starts.
    fn endpoints(&self) -> Endpoints<'_>;

    /// The table's messages, if the driver has any.
    fn interface(&self) -> Option<&Arc<Interface>>;

    /// Whether a running link can go on under `new`. It is asked only if the endpoints and the frame
    /// are the same.
    fn keeps_link(&self, new: &Self) -> bool
    where
        Self: Sized;

    /// False makes `diff` say "its settings changed". Points and messages are compared elsewhere.
    fn has_same_settings(&self, other: &Self) -> bool
    where
        Self: Sized;

    /// The share of its line's time that its polls need, from 0.
    fn line_load(&self) -> f64 {
        0.0
    }

    /// Our end of the link, if the driver speaks Modbus. The frame monitor and `decode` read by it.
    fn modbus_end(&self) -> Option<ModbusEnd> {
        None
    }

    /// The kinds of file that the driver receives. Without them, HTTP serves no files for the RTU.
    fn file_kinds(&self) -> Option<&[Arc<FileKind>]> {
        None
    }
}

/// Where an RTU and its peers meet.
#[derive(Debug, Default, PartialEq)]
pub struct Endpoints<'a> {
    /// The TCP addresses that we listen on.
    pub listens: &'a [Listen],
    /// The TCP addresses that we connect to, each as `host:port`.
    pub connects: &'a [String],
    /// The line that leads there, if other RTUs could share it.
    pub line: Option<&'a LineSettings>,
    /// The UDP addresses that we listen on.
    pub udp_listens: Vec<&'a Listen>,
    /// The UDP addresses that we send to.
    pub udp_peers: Vec<SocketAddr>,
}

/// The plan of one RTU's driver, of any kind. A clone shares it.
#[derive(Clone, Debug)]
pub struct DriverPlan {
    plan: Arc<dyn KindPlan>,
    /// These two call the methods of [`KindPlan`] that compare plans, which only the plan's own type can.
    keeps_link: fn(&DriverPlan, &DriverPlan) -> bool,
    has_same_settings: fn(&DriverPlan, &DriverPlan) -> bool,
}

impl DriverPlan {
    pub(crate) fn new<P: KindPlan>(plan: P) -> DriverPlan {
        DriverPlan {
            plan: Arc::new(plan),
            keeps_link: |old, new| compare(old, new, P::keeps_link),
            has_same_settings: |one, other| compare(one, other, P::has_same_settings),
        }
    }

    /// The plan in its own type, or `None` if it is of another kind.
    pub fn get<P: KindPlan>(&self) -> Option<Arc<P>> {
        Arc::<dyn Any + Send + Sync>::downcast(self.plan.clone()).ok()
    }

    /// The table's messages, if the driver has any.
    pub fn interface(&self) -> Option<&Arc<Interface>> {
        self.plan.interface()
    }

    /// Whether a running link can go on under `other`: the same peer, spoken to in the same frames.
    pub fn has_same_link(&self, other: &DriverPlan) -> bool {
        let framing = |plan: &DriverPlan| plan.interface().map(|interface| fingerprint(&interface.framing));
        self.endpoints() == other.endpoints()
            && framing(self) == framing(other)
            && (self.keeps_link)(self, other)
    }

    pub(crate) fn has_same_settings(&self, other: &DriverPlan) -> bool {
        (self.has_same_settings)(self, other)
    }

    pub(crate) fn endpoints(&self) -> Endpoints<'_> {
        self.plan.endpoints()
    }

    /// Our end of the link, if the driver speaks Modbus.
    pub fn modbus_end(&self) -> Option<ModbusEnd> {
        self.plan.modbus_end()
    }

    pub(crate) fn line_load(&self) -> f64 {
        self.plan.line_load()
    }

    pub(crate) fn file_kinds(&self) -> Option<&[Arc<FileKind>]> {
        self.plan.file_kinds()
    }

    /// The TCP addresses that it listens on.
    pub fn listens(&self) -> &[Listen] {
        self.endpoints().listens
    }

    /// The UDP addresses that it listens on, those of network A first.
    pub fn udp_listens(&self) -> impl Iterator<Item = &Listen> {
        self.endpoints().udp_listens.into_iter()
    }

    /// The addresses that it connects to.
    pub fn connects(&self) -> &[String] {
        self.endpoints().connects
    }
}

/// False unless both plans are of the kind `P`.
fn compare<P: KindPlan>(one: &DriverPlan, other: &DriverPlan, test: fn(&P, &P) -> bool) -> bool {
    one.get().zip(other.get()).is_some_and(|(one, other)| test(&one, &other))
}
