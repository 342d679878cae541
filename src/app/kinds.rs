//! Joins the compiler to the drivers and north servers of this build.

use std::path::Path;

use crate::base::diagnostic::Diagnostics;
use crate::files::load::Files;
use crate::north::SERVERS;
use crate::plan::{self, Compiled, Kinds, RtuPlan, ServerKind, SiteSettings, Source};
use crate::south;

fn all() -> Kinds {
    let servers = SERVERS.iter().map(|&server| server as &dyn ServerKind).collect();
    Kinds { drivers: south::driver_kinds(), servers }
}

/// Compiles a site, and finds every fault that it can in one run. `files` remembers what was read.
pub fn compile(source: &Source, files: &mut Files) -> Compiled {
    plan::compile_site(&all(), source, files)
}

/// Reads the site file alone, which is quick. The settings are as far as they could be read.
pub fn settings(source: &Source, files: &mut Files) -> (Option<SiteSettings>, Diagnostics) {
    plan::read_settings(&all(), source, files)
}

/// Compiles a table that no site file names, as the driver that its sheets suggest would.
pub fn compile_table(
    path: &Path,
    params: Option<&Path>,
    files: &mut Files,
) -> (Option<RtuPlan>, Diagnostics) {
    plan::compile_lone_table(&all(), path, params, files)
}
