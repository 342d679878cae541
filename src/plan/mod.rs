//! Compiles a site's files into a [`Plan`]: everything resolved, checked, and never changed again.

mod datagram;
pub mod diff;
mod kinds;
mod origin;
mod sent_points;
mod serve;
mod server;
mod site;
mod table;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

pub use datagram::{Claim, Network, UdpPlan, UdpSettings};
pub use kinds::Kinds;
pub use origin::Origin;
pub use serve::{ServePlan, ServeSettings};
pub(crate) use server::{ServerKind, ServerSettings};
pub(crate) use site::Keys;
pub use site::{Override, SiteSettings, socket_address};
pub use table::sheets;

pub use crate::released::plan::*;

use crate::base::diagnostic::Diagnostics;
use crate::files::load::{Files, Listen};
use crate::model::formula::Formula;
use crate::model::mapping::Interface;
use crate::points::{PointTable, RtuId, Slot};
use crate::protocol::modbus::polling::PollPlan;
use crate::protocol::modbus::registers::RegisterRun;
use crate::protocol::received_files::InboxPlan;

/// For the whole site.
pub const MAX_POINTS: usize = 2_000_000;

#[derive(Debug)]
pub struct Plan {
    pub site: SiteSettings,
    /// By rising number.
    pub rtus: Vec<RtuPlan>,
    pub origin: Origin,
}

#[derive(Debug)]
pub struct RtuPlan {
    pub id: RtuId,
    pub points: Arc<PointTable>,
    pub driver: DriverPlan,
    /// Empty unless compiled for [`Side::Peer`].
    pub demo: Vec<DemoRun>,
}

#[derive(Clone, Debug)]
pub enum DriverPlan {
    Forwarded(Arc<ForwardPlan>),
    Inbox(Arc<InboxPlan>),
    Stream(Arc<StreamPlan>),
    Poll(Arc<PollPlan>),
    Serve(Arc<ServePlan>),
    Udp(Arc<UdpPlan>),
}

#[derive(Debug)]
pub struct ForwardPlan {
    pub timeout: Option<Duration>,
}

#[derive(Debug)]
pub struct StreamPlan {
    pub end: StreamEnd,
    pub timeout: Duration,
    pub interface: Arc<Interface>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum StreamEnd {
    /// Each is `host:port`. They are tried in turn.
    Connect(Vec<String>),
    /// An empty `allow` lets any address in.
    Listen { addresses: Vec<Listen>, allow: Vec<std::net::IpAddr> },
}

/// What a simulated platform or device shows in a run of points.
#[derive(Clone, Debug)]
pub struct DemoRun {
    pub slots: Range<Slot>,
    /// For a [`crate::model::formula::Shape::run`], with the variable `t`.
    pub value: Formula,
    pub registers: Option<RegisterRun>,
}

/// Whose part a table is compiled for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Side {
    #[default]
    Ours,
    /// The simulator's: directions are swapped, and the `Demo` columns give the values.
    Peer,
}

/// What to compile.
#[derive(Clone, Debug, Default)]
pub struct Source {
    pub config: PathBuf,
    pub overrides: Vec<Override>,
    pub side: Side,
}

impl Source {
    /// The site file's name without its ending, which tells apart the sites of one data folder.
    pub fn name(&self) -> std::borrow::Cow<'_, str> {
        self.config.file_stem().unwrap_or_default().to_string_lossy()
    }

    pub fn new(config: impl Into<PathBuf>) -> Source {
        Source { config: config.into(), ..Source::default() }
    }
}

#[derive(Debug)]
pub struct Compiled {
    /// `None` if there is any error.
    pub plan: Option<Plan>,
    pub faults: Diagnostics,
    /// The site's own settings, as far as they could be read.
    pub site: Option<SiteSettings>,
    /// The tables that the site names.
    pub tables: Vec<PathBuf>,
}

/// Finds every fault that it can in one run. `files` remembers what was read.
pub fn compile_site(kinds: &Kinds, source: &Source, files: &mut Files) -> Compiled {
    let mut faults = Diagnostics::default();
    let Some((site, sections)) = site::read(kinds, source, files, &mut faults) else {
        return Compiled { plan: None, faults, site: None, tables: Vec::new() };
    };
    let mut room = MAX_POINTS;
    let mut compiled = Vec::new();
    for section in &sections {
        if let Some(rtu) = table::compile(section, source.side, room, files, &mut faults) {
            room -= rtu.plan.points.len();
            server::check_points(&kinds.servers, &site, &rtu.plan.points, &mut faults);
            compiled.push(rtu);
        }
    }
    if source.side == Side::Ours {
        let declared: Vec<RtuId> = sections.iter().map(|section| section.id).collect();
        sent_points::check(&compiled, &declared, &mut faults);
    }
    let rtus = compiled.into_iter().map(|rtu| rtu.plan).collect();
    let tables = sections.into_iter().filter_map(|section| Some(section.table?.path)).collect();
    let plan =
        (faults.errors() == 0).then(|| Plan { origin: Origin::of(source, files), site: site.clone(), rtus });
    Compiled { plan, faults, site: Some(site), tables }
}

/// Reads the site file alone, which is quick. The settings are as far as they could be read.
pub fn read_settings(
    kinds: &Kinds,
    source: &Source,
    files: &mut Files,
) -> (Option<SiteSettings>, Diagnostics) {
    let mut faults = Diagnostics::default();
    (site::read(kinds, source, files, &mut faults).map(|(site, _)| site), faults)
}

/// Compiles a table that no site file names, as the driver that its sheets suggest would.
pub fn compile_lone_table(
    _kinds: &Kinds,
    path: &Path,
    params: Option<&Path>,
    files: &mut Files,
) -> (Option<RtuPlan>, Diagnostics) {
    let mut faults = Diagnostics::default();
    let rtu = table::compile_alone(path, params, files, &mut faults);
    (rtu.filter(|_| faults.errors() == 0), faults)
}

impl Plan {
    pub fn rtu(&self, id: RtuId) -> Option<&RtuPlan> {
        self.rtus.iter().find(|rtu| rtu.id == id)
    }
}

impl DriverPlan {
    pub fn interface(&self) -> Option<&Arc<Interface>> {
        match self {
            DriverPlan::Stream(stream) => Some(&stream.interface),
            DriverPlan::Udp(udp) => Some(&udp.interface),
            DriverPlan::Poll(poll) => Some(&poll.records.interface),
            DriverPlan::Serve(serve) => Some(&serve.map.interface),
            DriverPlan::Forwarded(_) | DriverPlan::Inbox(_) => None,
        }
    }

    /// Whether a running link can go on under `other`: the same peer, spoken to in the same frames.
    pub fn has_same_link(&self, other: &DriverPlan) -> bool {
        let framing = |plan: &DriverPlan| plan.interface().map(|interface| fingerprint(&interface.framing));
        let same_kind = match (self, other) {
            (DriverPlan::Poll(one), DriverPlan::Poll(other)) => one.settings.unit == other.settings.unit,
            (DriverPlan::Udp(one), DriverPlan::Udp(other)) => {
                one.settings.networks == other.settings.networks
                    && one.settings.allow == other.settings.allow
                    && one.settings.peer_ids == other.settings.peer_ids
                    && one.settings.link.redundant == other.settings.link.redundant
            }
            // The peer that is connected may be one that is no longer allowed.
            (DriverPlan::Stream(one), DriverPlan::Stream(other))
                if let StreamEnd::Listen { allow: old, .. } = &one.end
                    && let StreamEnd::Listen { allow: new, .. } = &other.end =>
            {
                new.is_empty() || !old.is_empty() && old.iter().all(|address| new.contains(address))
            }
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        };
        same_kind
            && self.listens() == other.listens()
            && self.connects() == other.connects()
            && framing(self) == framing(other)
    }

    /// The TCP addresses that it listens on.
    pub fn listens(&self) -> &[Listen] {
        match self {
            DriverPlan::Inbox(inbox) => &inbox.settings.listen,
            DriverPlan::Stream(stream) if let StreamEnd::Listen { addresses, .. } = &stream.end => addresses,
            DriverPlan::Serve(serve) => &serve.settings.listen,
            _ => &[],
        }
    }

    /// The UDP addresses that it listens on, those of network A first.
    pub fn udp_listens(&self) -> impl Iterator<Item = &Listen> {
        let networks = if let DriverPlan::Udp(udp) = self { &udp.settings.networks[..] } else { &[] };
        networks.iter().flat_map(|network| &network.listen)
    }

    /// The addresses that it connects to.
    pub fn connects(&self) -> &[String] {
        match self {
            DriverPlan::Stream(stream) if let StreamEnd::Connect(addresses) = &stream.end => addresses,
            DriverPlan::Poll(poll) => &poll.settings.connect,
            _ => &[],
        }
    }
}

/// Tells two definitions apart within one run of the program. It is never stored.
pub fn fingerprint(value: impl std::hash::Hash) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}
