//! The journal's thread. It keeps what it cannot write, and tries again.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::event::now_ms;
use super::ids::IdClaim;
use super::queue::{QueueEntry, gap};
use super::room::{DISK_MARGIN, free_bytes};
use super::store::{self, JournalStore, StoreError};
use super::{JournalEvent, JournalHealth, JournalSettings, JournalState, OpenNow, OpenRecord, reserve};

/// Events that no reply waits for are gathered this long, to spare the disk.
const GATHER: Duration = Duration::from_millis(50);
/// The pause between attempts after a fault, and between rounds while nothing happens.
const PAUSE: Duration = Duration::from_secs(1);
/// Removing old events stops for new ones after this long, once it has removed more than the batch added.
const TRIM_TIME: Duration = Duration::from_millis(100);

struct JournalWriter<'a> {
    shared: &'a JournalState,
    file: PathBuf,
    store: Option<JournalStore>,
    ids: Option<IdClaim>,
    batch: Vec<QueueEntry>,
    /// The queue's count of accepted entries when the batch was taken.
    batch_end: u64,
    /// The writer's own `gap` events, which are written before the batch.
    gaps: Vec<JournalEvent>,
    /// When writing first failed, and why.
    outage: Option<(i64, String)>,
    /// The event that tells of `outage`. It is written after `gaps`.
    outage_gap: Option<JournalEvent>,
    /// Takes the stored open records to the engine, in the first round only.
    restore: Option<oneshot::Sender<Vec<OpenRecord>>>,
    open_now: OpenNow,
    /// The engine has the stored open records, so its own list may replace them.
    is_restored: bool,
    /// The stored open records may differ from the engine's.
    must_rewrite_open_records: bool,
    follows_damage: bool,
    /// The file to be opened is a copy of the one that we were writing. So its lack of a stop is no fault.
    follows_copy: bool,
}

/// Writes in rounds until the journal is stopped.
pub fn run(shared: &JournalState, restore: oneshot::Sender<Vec<OpenRecord>>, open_now: OpenNow) {
    let mut writer = JournalWriter {
        shared,
        file: PathBuf::new(),
        store: None,
        ids: None,
        batch: Vec::new(),
        batch_end: 0,
        gaps: Vec::new(),
        outage: None,
        outage_gap: None,
        restore: Some(restore),
        open_now,
        is_restored: false,
        must_rewrite_open_records: false,
        follows_damage: false,
        follows_copy: false,
    };
    while writer.round() {
        writer.wait_for_work();
    }
    drop(writer);
    shared.health.send_modify(|health| health.ended = true);
}

impl JournalWriter<'_> {
    /// Takes the queue's entries and writes them. False after the last round.
    fn round(&mut self) -> bool {
        let mut queue = self.shared.queue.lock();
        let Some(settings) = queue.settings.clone() else { return false };
        if self.batch.is_empty() {
            queue.hand_over(&mut self.batch);
            self.batch_end = queue.accepted;
        }
        let is_closing = queue.is_closing;
        let is_drained = queue.is_empty();
        let is_suspect = std::mem::take(&mut queue.is_suspect);
        drop(queue);
        let mut outcome = self.write(&settings, is_suspect);
        if let Err(StoreError::Damaged(why)) = &outcome {
            outcome = self.set_aside(why).and_then(|()| self.write(&settings, false));
        }
        if matches!(outcome, Err(StoreError::NoRoom(_))) && reserve::release(&self.file) {
            outcome = self.write(&settings, false);
        }
        self.restore = None;
        if let Err(fault) = &outcome {
            let is_disk_low = free_bytes(&self.file) < DISK_MARGIN;
            self.shared.health.send_modify(|health| health.is_disk_low = is_disk_low);
            self.outage.get_or_insert_with(|| (now_ms(), fault.to_string()));
            self.shared.fail(format!("{}: {fault}", self.file.display()));
        }
        !(is_closing && (is_drained || outcome.is_err()))
    }

    fn wait_for_work(&self) {
        let JournalState { queue, work, .. } = self.shared;
        let mut queue = queue.lock();
        if self.outage.is_some() {
            work.wait_while_for(&mut queue, |queue| !queue.is_closing, PAUSE);
        } else {
            work.wait_while_for(&mut queue, |queue| queue.is_empty() && !queue.is_closing, PAUSE);
            work.wait_while_for(&mut queue, |queue| !queue.is_urgent && !queue.is_closing, GATHER);
        }
    }

    fn write(&mut self, settings: &JournalSettings, is_suspect: bool) -> Result<(), StoreError> {
        self.follow_file(settings)?;
        let Some(store) = &mut self.store else { return Ok(()) };
        if is_suspect {
            store.check()?;
        }
        store.advance_age(settings);
        if let Some((since, why)) = &self.outage {
            let what = format!("the journal could not be written, and events were held: {why}");
            self.outage_gap = Some(gap("outage", *since, now_ms(), &what));
        }
        let mut trims_owed = self.batch.len() / 500;
        let appended = self.append_all();
        let Some(store) = &self.store else { return Ok(()) };
        let start = Instant::now();
        if let Err(StoreError::NoRoom(_)) = appended {
            while store.trim_when_full(settings).unwrap_or(false) && start.elapsed() < PAUSE {}
        }
        appended?;
        self.outage = None;
        self.update_health(store.is_disk_low);
        while store.trim(settings)? && (trims_owed > 0 || start.elapsed() < TRIM_TIME) {
            trims_owed = trims_owed.saturating_sub(1);
        }
        Ok(())
    }

    /// Makes sure that the store is open, and is the file that readers find under the journal's name.
    fn follow_file(&mut self, settings: &JournalSettings) -> Result<(), StoreError> {
        if self.file != settings.file {
            self.store = None;
            self.ids = None;
            self.file = settings.file.clone();
            self.follows_copy = false;
        }
        match &self.store {
            Some(store) if store.locks.has_lost_database() || !self.file.exists() => {
                self.store = None;
                let what = "the file was removed, with the events before";
                self.gaps.push(gap("removed", now_ms(), now_ms(), what));
            }
            Some(store) if store.locks.has_lost_log() => self.continue_in_copy("its log was deleted")?,
            Some(store) if store.has_long_log()? => {
                let no_reader_of_ours = self.shared.reading.write();
                let is_emptied = store.empty_log()?;
                drop(no_reader_of_ours);
                if !is_emptied {
                    self.continue_in_copy("a reader keeps its log from being emptied")?;
                }
            }
            _ => {}
        }
        if self.store.is_none() {
            let _no_reader_of_ours = self.shared.reading.write();
            self.open()?;
        }
        Ok(())
    }

    fn continue_in_copy(&mut self, why: &str) -> Result<(), StoreError> {
        self.store.iter().try_for_each(JournalStore::copy).map_err(|fault| match fault {
            StoreError::Damaged(_) => fault,
            _ => StoreError::Other(format!("{why}, and it cannot be copied: {fault}")),
        })?;
        self.store = None;
        self.follows_copy = true;
        tracing::warn!("the journal goes on in a copy, as {why}; other readers must open it again");
        Ok(())
    }

    /// Writes the gaps and the batch, in as many parts as the room on the disk calls for.
    fn append_all(&mut self) -> Result<(), StoreError> {
        let (Some(store), Some(ids)) = (&mut self.store, &mut self.ids) else { return Ok(()) };
        let has_overflow = self.batch.iter().any(|entry| matches!(entry, QueueEntry::Overflow { .. }));
        self.must_rewrite_open_records |=
            std::mem::take(&mut store.is_new) || (has_overflow && self.is_restored);
        while !self.batch.is_empty() || !self.gaps.is_empty() || self.outage_gap.is_some() {
            let count = store.make_room()?.min(self.batch.len());
            let is_last = count == self.batch.len();
            let all_open = (is_last && self.must_rewrite_open_records).then(&self.open_now);
            let gaps = self.gaps.iter().chain(&self.outage_gap).cloned();
            store.append(gaps.chain(self.batch[..count].iter().map(QueueEntry::event)), all_open, ids)?;
            self.batch.drain(..count);
            self.gaps.clear();
            self.outage_gap = None;
            self.must_rewrite_open_records &= !is_last;
        }
        Ok(())
    }

    fn update_health(&self, is_disk_low: bool) {
        let mut before = JournalHealth::default();
        self.shared.health.send_modify(|health| {
            before.error = health.error.take();
            before.is_disk_low = std::mem::replace(&mut health.is_disk_low, is_disk_low);
            health.written = self.batch_end;
        });
        if before.error.is_some() {
            tracing::info!("the journal is being written again");
        }
        if before.is_disk_low && !is_disk_low {
            reserve::keep(&self.file);
        }
        if is_disk_low && !before.is_disk_low {
            tracing::warn!("the journal's disk is nearly full, so new events take the place of the oldest");
        }
    }

    fn open(&mut self) -> Result<(), StoreError> {
        self.file.parent().map(fs::create_dir_all).transpose()?;
        let ids = match self.ids.take() {
            Some(ids) => ids,
            None => IdClaim::take(&self.file)?,
        };
        let store = JournalStore::open(&self.file, self.ids.insert(ids), self.follows_damage)?;
        if self.restore.is_some() {
            let open = store.open_records()?;
            self.is_restored = self.restore.take().is_some_and(|restore| restore.send(open).is_ok());
        }
        self.is_restored |= store.is_new;
        let follows_copy = std::mem::take(&mut self.follows_copy);
        if let Some(last_write) = store.unfinished_at.filter(|_| !follows_copy) {
            let what = "the engine did not stop cleanly, so nothing is known of this time; any forces ended";
            self.gaps.push(gap("unclean_stop", last_write, now_ms(), what));
        }
        self.store = Some(store);
        reserve::keep(&self.file);
        Ok(())
    }

    fn set_aside(&mut self, why: &str) -> Result<(), StoreError> {
        // A disk that damages each new file must not be filled with them.
        if self.follows_damage && self.outage.is_some() {
            return Err(StoreError::Damaged(why.into()));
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
