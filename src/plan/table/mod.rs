//! Compiles one RTU's table. Each sheet has a module here, and the RTU's driver chooses which to read.

pub(crate) mod blocks;
pub(crate) mod cells;
mod checks;
mod fields;
mod framing;
pub(crate) mod interface;
mod messages;
mod params;
mod rtu_table;
pub(crate) mod rules;
pub(crate) mod runs;
pub(crate) mod settings;
pub mod sheets;
pub(crate) mod variables;
pub(crate) mod words;

use std::path::Path;
use std::sync::Arc;

use self::cells::{ParamOrigins, Reported, Table};
pub use self::rtu_table::RtuTable;
use self::runs::Runs;
use super::site::{NamedFile, RtuSection};
use super::{DriverKind, MAX_POINTS, RtuPlan, Side};
use crate::base::diagnostic::Diagnostics;
use crate::files::load::{Book, Files, Ini};
use crate::points::{AiFormat, PointTable, RtuId};

/// An RTU's plan, and where its parameters were set, for the checks that need the whole site.
pub struct CompiledRtu {
    pub plan: RtuPlan,
    pub origins: ParamOrigins,
}

/// Loads and compiles the table that a section names. Gives `None` after any error in this RTU's files.
/// `room` is how many more points the site can take.
pub fn compile(
    section: &RtuSection,
    side: Side,
    room: usize,
    files: &mut Files,
    faults: &mut Diagnostics,
) -> Option<CompiledRtu> {
    let file = section.table.as_ref()?;
    let book = Book::load(files, &file.path, file.named_at.as_ref(), faults);
    compile_book(section, book.as_ref(), side, room, files, faults)
}

/// Compiles a table that no site file names, for the driver that has the strongest clue to it.
pub fn compile_alone(
    kinds: &[DriverKind],
    path: &Path,
    params: Option<&Path>,
    files: &mut Files,
    faults: &mut Diagnostics,
) -> Option<RtuPlan> {
    let book = Book::load(files, path, None, faults)?;
    let guesses = kinds.iter().filter_map(|kind| kind.guess?(&book));
    let driver = guesses.max_by_key(|guess| guess.clue)?.settings;
    let section = RtuSection {
        id: RtuId::new(1)?,
        place: book.place().clone(),
        traits: Default::default(),
        ai_format: AiFormat::default(),
        table: None,
        params: params.map(|path| NamedFile { path: path.to_owned(), named_at: None }),
        hears_standby: false,
        driver: Some(driver),
    };
    compile_book(&section, Some(&book), Side::Ours, MAX_POINTS, files, faults).map(|rtu| rtu.plan)
}

fn compile_book(
    section: &RtuSection,
    book: Option<&Book>,
    side: Side,
    room: usize,
    files: &mut Files,
    faults: &mut Diagnostics,
) -> Option<CompiledRtu> {
    let errors = faults.errors();
    let load =
        |file: &NamedFile| Ini::load(files, &file.path, file.named_at.as_ref(), faults).ok_or(Reported);
    let ini = section.params.as_ref().map(load).transpose();
    let mut table = Table::new(book?, side, std::mem::take(faults));
    params::read(&mut table, ini.as_ref().map(Option::as_ref).map_err(|_| Reported));
    checks::run(&table);
    let rtu = RtuTable { table: &table, section, room };
    let compiled = section.driver.as_ref().ok_or(Reported).and_then(|settings| settings.compile(&rtu));
    *faults = table.faults.into_inner();
    let origins = table.origins;
    let (driver, Runs { runs, demo }) = compiled.ok().filter(|_| faults.errors() == errors)?;
    let points = Arc::new(PointTable::new(section.traits.clone(), runs));
    Some(CompiledRtu { plan: RtuPlan { id: section.id, points, driver, demo }, origins })
}
