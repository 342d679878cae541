//! Compiles one RTU's table. Each sheet has a file of its own here.

mod blocks;
mod cells;
mod checks;
mod fields;
mod file_kinds;
mod framing;
mod messages;
mod params;
mod register_rows;
mod rules;
mod runs;
mod settings;
pub mod sheets;
mod variables;
mod words;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use self::cells::{Checked, ParamOrigins, Reported, Table};
use self::register_rows::Forwarded;
use self::rules::Rules;
use self::runs::Runs;
use self::variables::Variables;
use super::site::{DriverSettings, NamedFile, RtuSection};
use super::{
    DriverPlan, ForwardPlan, MAX_POINTS, RtuPlan, Side, StreamEnd, StreamPlan, UdpPlan, fingerprint,
};
use crate::base::diagnostic::{Diagnostic, Diagnostics};
use crate::files::load::{Book, Files, Ini};
use crate::model::mapping::{IfLost, Interface};
use crate::points::{AiFormat, PointTable, RtuId};
use crate::protocol::modbus::polling::PollSettings;

pub struct CompiledRtu {
    pub plan: RtuPlan,
    pub origins: ParamOrigins,
}

/// `room` is how many more points the site can take. `None` after any error in this RTU's files.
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

/// For a table that no site names: one with a `Frame` sheet is framed, and one with sources is polled.
pub fn compile_alone(
    path: &Path,
    params: Option<&Path>,
    files: &mut Files,
    faults: &mut Diagnostics,
) -> Option<RtuPlan> {
    let book = Book::load(files, path, None, faults)?;
    let driver = if book.only_sheet().is_none() && book.sheet(sheets::frame::SHEET.names).is_some() {
        DriverSettings::Stream { end: StreamEnd::Connect(Vec::new()), timeout: Duration::ZERO }
    } else if file_kinds::describes_files(&book) {
        DriverSettings::Inbox(Default::default())
    } else if let Some(driver) = blocks::suggested_driver(&book) {
        driver
    } else if runs::has_sources(&book) {
        DriverSettings::Poll(PollSettings::default())
    } else {
        DriverSettings::Forwarded { timeout: None }
    };
    let section = RtuSection {
        id: RtuId::new(1)?,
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
    let compiled =
        section.driver.clone().ok_or(Reported).and_then(|settings| driver(&table, settings, section, room));
    *faults = table.faults.into_inner();
    let origins = table.origins;
    let (driver, Runs { runs, demo }) = compiled.ok().filter(|_| faults.errors() == errors)?;
    let points = Arc::new(PointTable::new(section.traits.clone(), runs));
    Some(CompiledRtu { plan: RtuPlan { id: section.id, points, driver, demo }, origins })
}

fn driver(
    table: &Table<'_>,
    settings: DriverSettings,
    section: &RtuSection,
    room: usize,
) -> Checked<(DriverPlan, Runs)> {
    let ai_format = section.ai_format;
    Ok(match settings {
        DriverSettings::Forwarded { timeout } => (
            DriverPlan::Forwarded(Arc::new(ForwardPlan { timeout })),
            runs::read(table, ai_format, room, &mut Forwarded)?,
        ),
        DriverSettings::Inbox(settings) => {
            let (plan, runs) = file_kinds::read(table, settings, ai_format, room)?;
            (DriverPlan::Inbox(Arc::new(plan)), runs)
        }
        DriverSettings::Poll(settings) => {
            let (plan, runs) = blocks::polled(table, settings, ai_format, room)?;
            (DriverPlan::Poll(Arc::new(plan)), runs)
        }
        DriverSettings::Serve(settings) => {
            let (plan, runs) = blocks::served(table, settings)?;
            (DriverPlan::Serve(Arc::new(plan)), runs)
        }
        DriverSettings::Udp(settings) => {
            let (interface, runs) = interface(table, false, section, room)?;
            if let Some(fault) = settings.misfit(&interface, table.book.place()) {
                return Err(table.report(fault));
            }
            if let Some(warning) = settings.shared_id(&interface) {
                table.report(warning);
            }
            (DriverPlan::Udp(Arc::new(UdpPlan { settings, interface: Arc::new(interface) })), runs)
        }
        DriverSettings::Stream { end, timeout } => {
            let (interface, runs) = interface(table, true, section, room)?;
            (DriverPlan::Stream(Arc::new(StreamPlan { end, timeout, interface: Arc::new(interface) })), runs)
        }
    })
}

fn interface(
    table: &Table<'_>,
    on_stream: bool,
    section: &RtuSection,
    room: usize,
) -> Checked<(Interface, Runs)> {
    let defaults = settings::read(table);
    let framing = framing::read(table, &defaults, on_stream);
    let variables = Variables::new(framing.as_ref().ok());
    let messages = messages::read(table, framing.as_ref().map_err(|_| Reported), &defaults, &variables);
    let mut rules = Rules::new(messages, &variables, fingerprint(framing.as_ref().ok()));
    rules.health = Some(Vec::new());
    let runs = runs::read(table, section.ai_format, room, &mut rules)?;
    let messages = rules.messages.good;
    if let Some(message) =
        messages.iter().find(|message| !on_stream && message.if_lost == Some(IfLost::Reconnect))
    {
        let fault = Diagnostic::error(
            message.place.clone(),
            "If lost cannot be `reconnect`, as UDP has no connection",
        );
        return Err(table.report(fault.help("write stale")));
    }
    let sources = messages::source_rtus(table, &messages)?;
    Ok((
        Interface {
            framing: framing?,
            messages,
            commands: rules.commands,
            exact_length: defaults.exact_length,
            hears_standby: section.hears_standby || table.side == Side::Peer,
            health: rules.health.unwrap_or_default(),
            sources,
        },
        runs,
    ))
}
