//! Starts the journal, and tells it what the engine does.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

use super::journal_records;
use crate::base::diagnostic::{Diagnostics, Level};
use crate::plan::{Plan, Source};
use crate::runtime::journal::{EventKind, JournalEvent, JournalSettings, PointWatcher};
use crate::runtime::live::Live;

/// The points wait no longer than this for the journal to open.
const OPEN_WAIT: Duration = Duration::from_secs(3);
const MAX_FAULTS: usize = 20;

/// The file is named after the site, as several sites can share a data folder.
fn settings(source: &Source, plan: &Plan) -> JournalSettings {
    let site = source.name();
    JournalSettings {
        file: plan.site.data.join(format!("journal-{site}.sqlite")),
        keep: Duration::from_secs(plan.site.journal.keep_days * 24 * 3600),
        max_bytes: plan.site.journal.max_mb << 20,
    }
}

/// Opens the journal, records the start and restores open records and request keys.
/// Call it before the first driver starts.
pub async fn start(live: &Arc<Live>, source: &Source, plan: &Plan) {
    let restored = live.journal.start(settings(source, plan), journal_records::open_now(live));
    let version = env!("CARGO_PKG_VERSION");
    let role = plan.site.role.name();
    let text =
        format!("atsrtu {version} started {} as {role}, with no point forced", source.config.display());
    live.journal
        .record(JournalEvent::now(EventKind::Start, &text).with("version", version).with("role", role));
    live.points.observe(Arc::new(PointWatcher::new(live.journal.clone())));
    let keys = plan.site.data.join(format!("request-keys-{}", source.name()));
    let (open, _) =
        tokio::join!(timeout(OPEN_WAIT, restored), timeout(OPEN_WAIT, open_keys(live.clone(), keys)));
    let open = open.ok().and_then(Result::ok);
    journal_records::restore_and_observe(live, plan, open.unwrap_or_default());
}

fn open_keys(live: Arc<Live>, file: PathBuf) -> JoinHandle<()> {
    spawn_blocking(move || {
        if let Err(error) = live.command_keys.open(file) {
            tracing::warn!("cannot read the Idempotency-Keys of the last run: {error}");
        }
    })
}

/// Records a reload, and gives the journal the new plan's settings.
pub fn reloaded(live: &Live, source: &Source, plan: &Plan, generation: u64, differences: &[String]) {
    let what =
        if differences.is_empty() { "no point or setting differs".into() } else { differences.join("; ") };
    let event = JournalEvent::now(EventKind::Reload, &format!("Reloaded as generation {generation}: {what}"));
    live.journal.configure(settings(source, plan));
    live.journal.record(event.with("generation", generation).with("differences", differences));
}

/// Records that the files were refused, with their first errors.
pub fn refused(live: &Live, faults: &Diagnostics) {
    let errors = faults.iter().filter(|fault| fault.level == Level::Error).take(MAX_FAULTS);
    let lines: Vec<String> = errors.map(|fault| format!("{}: {}", fault.place, fault.message)).collect();
    let event =
        JournalEvent::now(EventKind::ReloadRefused, &format!("The files were refused: {}", lines.join("; ")));
    live.journal.record(event.with("faults", lines));
}
