//! The journal's thread. What it cannot write it holds, and tries again.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::event::now_ms;
use super::ids::IdClaim;
use super::queue::{Entry, gap};
use super::store::{self, Fault, Store};
use super::{Event, OpenNow, OpenRecord, Settings, Shared};

/// Events that no reply waits for are gathered this long, to spare the disk.
const GATHER: Duration = Duration::from_millis(50);
/// Between attempts after a fault, and between rounds while nothing happens.
const REST: Duration = Duration::from_secs(1);
/// Retention gives way to new events after this long, unless it is behind by more than they add.
const TRIM_TIME: Duration = Duration::from_millis(100);

struct Writer<'a> {
    shared: &'a Shared,
    file: PathBuf,
    store: Option<Store>,
    ids: Option<IdClaim>,
    batch: Vec<Entry>,
    /// The queue's count of accepted entries when the batch was taken.
    batch_end: u64,
    /// What the writer itself has to tell, ahead of the batch.
    gaps: Vec<Event>,
    /// When writing first failed, and why.
    outage: Option<(i64, String)>,
    restore: Option<oneshot::Sender<Vec<OpenRecord>>>,
    open_now: OpenNow,
    /// The engine has the stored open records, so its own list may replace them.
    is_restored: bool,
    follows_damage: bool,
}

pub fn run(shared: &Shared, restore: oneshot::Sender<Vec<OpenRecord>>, open_now: OpenNow) {
    let mut writer = Writer {
        shared,
        file: PathBuf::new(),
        store: None,
        ids: None,
        batch: Vec::new(),
        batch_end: 0,
        gaps: Vec::new(),
        outage: None,
        restore: Some(restore),
        open_now,
        is_restored: false,
        follows_damage: false,
    };
    while writer.round() {
        writer.rest();
    }
    drop(writer);
    shared.health.send_modify(|health| health.ended = true);
}

impl Writer<'_> {
    /// False after the last one.
    fn round(&mut self) -> bool {
        let mut queue = self.shared.queue.lock();
        let Some(settings) = queue.settings.clone() else { return false };
        if self.batch.is_empty() {
            queue.hand_over(&mut self.batch);
            self.batch_end = queue.accepted;
        }
        let (is_closing, is_drained) = (queue.is_closing, queue.is_empty());
        let is_suspect = std::mem::take(&mut queue.is_suspect);
        drop(queue);
        let mut outcome = self.write(&settings, is_suspect);
        if let Err(Fault::Damaged(why)) = &outcome {
            outcome = self.set_aside(why).and_then(|()| self.write(&settings, false));
        }
        self.restore = None;
        if let Err(fault) = &outcome {
            self.outage.get_or_insert_with(|| (now_ms(), fault.to_string()));
            self.shared.fail(format!("{}: {fault}", self.file.display()));
        }
        !(is_closing && (is_drained || outcome.is_err()))
    }

    fn rest(&self) {
        let Shared { queue, work, .. } = self.shared;
        let mut queue = queue.lock();
        if self.outage.is_some() {
            work.wait_while_for(&mut queue, |queue| !queue.is_closing, REST);
        } else {
            work.wait_while_for(&mut queue, |queue| queue.is_empty() && !queue.is_closing, REST);
            work.wait_while_for(&mut queue, |queue| !queue.is_urgent && !queue.is_closing, GATHER);
        }
    }

    fn write(&mut self, settings: &Settings, is_suspect: bool) -> Result<(), Fault> {
        if self.file != settings.file {
            (self.store, self.ids, self.file) = (None, None, settings.file.clone());
        } else if self.store.is_some() && !self.file.exists() {
            self.store = None;
            self.gaps.push(gap(
                "removed",
                now_ms(),
                now_ms(),
                "the file was removed, with the events before",
            ));
        }
        let is_opening = self.store.is_none();
        if is_opening {
            self.open()?;
        }
        let (Some(store), Some(ids)) = (&mut self.store, &mut self.ids) else { return Ok(()) };
        if is_suspect {
            store.check()?;
        }
        let outage = self.outage.as_ref().map(|(since, why)| {
            gap(
                "outage",
                *since,
                now_ms(),
                &format!("the journal could not be written, and events were held: {why}"),
            )
        });
        let gaps: Vec<Event> = self.gaps.iter().cloned().chain(outage).collect();
        let added = gaps.len() + self.batch.len();
        if added > 0 {
            let has_overflow = self.batch.iter().any(|entry| matches!(entry, Entry::Overflow { .. }));
            let is_unsure = store.is_new || (has_overflow && self.is_restored);
            let all_open = is_unsure.then(&self.open_now);
            store.append(gaps.into_iter().chain(self.batch.iter().map(Entry::event)), all_open, ids)?;
            store.is_new = false;
            self.batch.clear();
            self.gaps.clear();
        }
        self.outage = None;
        self.shared.health.send_modify(|health| {
            health.written = self.batch_end;
            if health.error.take().is_some() {
                tracing::info!("the journal is being written again");
            }
        });
        let (start, mut owed) = (Instant::now(), added / 500);
        while store.trim(settings)? && (owed > 0 || start.elapsed() < TRIM_TIME) {
            owed = owed.saturating_sub(1);
        }
        Ok(())
    }

    fn open(&mut self) -> Result<(), Fault> {
        self.file.parent().map(fs::create_dir_all).transpose()?;
        let ids = match self.ids.take() {
            Some(ids) => ids,
            None => IdClaim::take(&self.file)?,
        };
        let store = Store::open(&self.file, self.ids.insert(ids), self.follows_damage)?;
        if self.restore.is_some() {
            let open = store.open_records()?;
            self.is_restored = self.restore.take().is_some_and(|restore| restore.send(open).is_ok());
        }
        self.is_restored |= store.is_new;
        if let Some(last_write) = store.unfinished_at {
            let what = "the engine did not stop cleanly, so nothing is known of this time; any forces ended";
            self.gaps.push(gap("unclean_stop", last_write, now_ms(), what));
        }
        self.store = Some(store);
        Ok(())
    }

    fn set_aside(&mut self, why: &str) -> Result<(), Fault> {
        // A disk that damages each new file must not be filled with them.
        if self.follows_damage && self.outage.is_some() {
            return Err(Fault::Damaged(why.into()));
        }
        self.store = None;
        let aside = store::set_aside(&self.file)?;
        let what = format!("the journal was damaged ({why}); the events before are in {}", aside.display());
        tracing::error!("{what}");
        self.gaps.push(gap("damaged", now_ms(), now_ms(), &what));
        self.follows_damage = true;
        self.shared.health.send_modify(|health| health.set_aside = Some(aside));
        Ok(())
    }
}
