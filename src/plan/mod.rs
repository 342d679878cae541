//! Compiles a site's files into a [`Plan`]: everything resolved, checked, and never changed again.

pub mod diff;
mod driver;
mod kinds;
mod line_load;
mod origin;
mod sent_points;
mod server;
mod site;
pub(crate) mod table;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use driver::DriverPlan;
pub(crate) use driver::{Clue, DriverKind, DriverSettings, Endpoints, Guess, KindPlan};
pub use kinds::Kinds;
pub use origin::Origin;
pub(crate) use server::{ServerKind, ServerSettings};
pub(crate) use site::{Keys, port_clash, ports_overlap};
pub use site::{Override, SiteSettings, socket_address};
pub use table::sheets;

pub use crate::released::plan::*;

use crate::base::diagnostic::Diagnostics;
use crate::files::load::Files;
use crate::model::formula::Formula;
use crate::points::{PointTable, RtuId, Slot};
use crate::protocol::modbus::registers::RegisterRun;

/// The most points that one site may have, in all its RTUs together.
pub const MAX_POINTS: usize = 2_000_000;

/// All that is needed to run a site. A reload makes a new one.
#[derive(Debug)]
pub struct Plan {
    pub site: SiteSettings,
    /// By rising number.
    pub rtus: Vec<RtuPlan>,
    pub origin: Origin,
}

/// One RTU's points, and what its driver needs to run.
#[derive(Debug)]
pub struct RtuPlan {
    pub id: RtuId,
    pub points: Arc<PointTable>,
    pub driver: DriverPlan,
    /// Empty unless compiled for [`Side::Peer`].
    pub demo: Vec<DemoRun>,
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

    /// The site file at `config`, with no overrides, to be compiled for our side.
    pub fn new(config: impl Into<PathBuf>) -> Source {
        Source { config: config.into(), ..Source::default() }
    }
}

/// The result of compiling a site: its errors and warnings, and a plan if there is no error.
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
        for settings in site.servers.iter().filter_map(|server| server.settings.as_ref()) {
            settings.check_rtus(&declared, &mut faults);
        }
    }
    let rtus: Vec<_> = compiled.into_iter().map(|rtu| rtu.plan).collect();
    line_load::check(&sections, &rtus, &mut faults);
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
    kinds: &Kinds,
    path: &Path,
    params: Option<&Path>,
    files: &mut Files,
) -> (Option<RtuPlan>, Diagnostics) {
    let mut faults = Diagnostics::default();
    let rtu = table::compile_alone(&kinds.drivers, path, params, files, &mut faults);
    (rtu.filter(|_| faults.errors() == 0), faults)
}

impl Plan {
    /// `None` if the site has no RTU with this number.
    pub fn rtu(&self, id: RtuId) -> Option<&RtuPlan> {
        self.rtus.iter().find(|rtu| rtu.id == id)
    }
}

/// Tells two definitions apart within one run of the program. It is never stored.
pub fn fingerprint(value: impl std::hash::Hash) -> u64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}
