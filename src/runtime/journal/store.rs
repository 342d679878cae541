//! The SQLite file: its schema, writing, and setting a damaged one aside.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, params};

use super::age::AgeClock;
use super::event::now_ms;
use super::ids::IdClaim;
use super::locks::{FileLocks, with_ending};
use super::{EventKind, JournalEvent, OpenRecord, copy};
use crate::points::{Quality, RtuId};

const VERSION: i64 = 1;
const SCHEMA: &str = "
    CREATE TABLE events (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, kind TEXT NOT NULL, rtu INTEGER,
        type TEXT, point INTEGER, name TEXT, value REAL, quality TEXT, text TEXT NOT NULL, details TEXT);
    CREATE INDEX events_by_time ON events (time);
    CREATE INDEX events_by_point ON events (rtu, type, point);
    CREATE TABLE open_records (rtu INTEGER NOT NULL, key TEXT NOT NULL, record TEXT NOT NULL, \
        UNIQUE (rtu, key));
    CREATE TABLE state (one INTEGER PRIMARY KEY CHECK (one = 1), next_id INTEGER NOT NULL,
        last_write INTEGER NOT NULL, stopped INTEGER NOT NULL);";
/// A larger file is not checked when it is opened, as that would hold up the start. Its damage is found
/// in use.
const MAX_CHECKED_BYTES: u64 = 32 << 20;
/// How long to wait for another program that has locked the file.
pub const BUSY_WAIT: Duration = Duration::from_secs(5);

/// Why the file could not be read or written. The writer acts differently on each.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the file is damaged: {0}")]
    Damaged(String),
    /// The disk is full, or a write failed as it does past a quota.
    #[error("{0}")]
    NoRoom(String),
    #[error("{0}")]
    Other(String),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> StoreError {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                StoreError::Damaged(error.to_string())
            }
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => StoreError::NoRoom(error.to_string()),
            _ => StoreError::Other(error.to_string()),
        }
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> StoreError {
        StoreError::Other(error.to_string())
    }
}

/// A connection that cannot change the file, and the file's version, which is 0 if it is empty.
pub fn open_to_read(file: &Path) -> Result<(Connection, i64), StoreError> {
    let connection = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    match connection.query_row("PRAGMA user_version", [], |row| row.get(0))? {
        version @ 0..=VERSION => Ok((connection, version)),
        version => Err(StoreError::Other(format!(
            "it has schema version {version} and this atsrtu knows {VERSION}, so it is left untouched"
        ))),
    }
}

/// Renames a damaged file, with its log, and gives the new name.
pub fn set_aside(file: &Path) -> io::Result<PathBuf> {
    let aside =
        with_ending(file, &format!(".damaged-{}", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ")));
    // The log goes first: it must never meet a new file.
    for ending in ["-wal", "-shm", ""] {
        if with_ending(file, ending).exists() {
            fs::rename(with_ending(file, ending), with_ending(&aside, ending))?;
        }
    }
    Ok(aside)
}

/// The one row of the `state` table.
#[derive(Clone, Copy)]
struct StoredState {
    next_id: i64,
    last_write: i64,
    /// The last event is a stop.
    stopped: bool,
}

impl StoredState {
    /// `None` for a file that has never had an event.
    fn read(connection: &Connection) -> rusqlite::Result<Option<StoredState>> {
        let select = "SELECT next_id, last_write, stopped FROM state";
        let state = connection.query_row(select, [], |row| {
            Ok(StoredState { next_id: row.get(0)?, last_write: row.get(1)?, stopped: row.get(2)? })
        });
        state.optional()
    }
}

/// The open file, as the writer's thread has it.
pub struct JournalStore {
    /// This stands before `connection`, so that it is dropped first.
    pub locks: FileLocks,
    pub(super) connection: Connection,
    /// The path with no symbolic link in it, since SQLite names the log after that.
    pub(super) file: PathBuf,
    pub(super) age: AgeClock,
    pub(super) opened: Instant,
    /// The milliseconds since `opened` that `age` has been given.
    pub(super) aged_for: i64,
    pub is_disk_low: bool,
    next_id: i64,
    /// When the file was last written, if the engine did not stop cleanly then.
    pub unfinished_at: Option<i64>,
    /// The file was made by this opening.
    pub is_new: bool,
}

impl JournalStore {
    /// Opens the file, or makes it. `follows_damage` says that the one before was set aside.
    pub fn open(file: &Path, ids: &IdClaim, follows_damage: bool) -> Result<JournalStore, StoreError> {
        let real = || file.canonicalize().unwrap_or_else(|_| file.to_owned());
        copy::replace_with_copy(&real())?;
        let size = fs::metadata(file).map_or(0, |about| about.len());
        let is_new = size == 0 || open_to_read(file)?.1 == 0;
        let connection = Connection::open(file)?;
        connection.busy_timeout(BUSY_WAIT)?;
        connection.execute_batch(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA journal_size_limit = 4194304;",
        )?;
        if is_new {
            connection.execute_batch(&format!("BEGIN; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT;"))?;
        }
        let state = StoredState::read(&connection)?;
        let store = JournalStore {
            locks: FileLocks::take(&real())?,
            age: AgeClock::load(&connection, state.map_or_else(now_ms, |state| state.last_write))?,
            connection,
            file: real(),
            opened: Instant::now(),
            aged_for: 0,
            is_disk_low: false,
            next_id: ids.next_id(state.map(|state| state.next_id), follows_damage),
            unfinished_at: state.filter(|state| !state.stopped).map(|state| state.last_write),
            is_new,
        };
        if size <= MAX_CHECKED_BYTES {
            store.check()?;
        }
        Ok(store)
    }

    /// Runs SQLite's quick check of the whole file.
    pub fn check(&self) -> Result<(), StoreError> {
        let verdict: String = self.connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict == "ok" { Ok(()) } else { Err(StoreError::Damaged(verdict.replace('\n', " "))) }
    }

    /// The stored open records. The one that was updated last comes last.
    pub fn open_records(&self) -> Result<Vec<OpenRecord>, StoreError> {
        let mut select =
            self.connection.prepare("SELECT rtu, key, record FROM open_records ORDER BY rowid")?;
        let rows: Vec<(i64, String, String)> =
            select.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
        let open = |(rtu, key, record)| Some(OpenRecord { rtu: RtuId::new(rtu)?, key, record: Some(record) });
        Ok(rows.into_iter().filter_map(open).collect())
    }

    /// Writes the events in one transaction. If `all_open` is given, it replaces the stored open records.
    pub fn append(
        &mut self,
        events: impl Iterator<Item = JournalEvent>,
        all_open: Option<Vec<OpenRecord>>,
        ids: &mut IdClaim,
    ) -> Result<(), StoreError> {
        let transaction = self.connection.transaction()?;
        let mut id = self.next_id;
        let mut stopped = false;
        for event in events {
            insert(&transaction, id, &event)?;
            id += 1;
            stopped = event.kind == EventKind::Stop;
        }
        if let Some(all_open) = all_open {
            transaction.execute("DELETE FROM open_records", [])?;
            all_open.iter().try_for_each(|open| keep_open(&transaction, open))?;
        }
        transaction.execute("REPLACE INTO state VALUES (1, ?, ?, ?)", params![id, now_ms(), stopped])?;
        self.age.save(&transaction)?;
        // Reserve room in the file for the log's contents. Without it the log could never be emptied,
        // and no event could be removed.
        let bytes = pragma(&transaction, "page_count")? * pragma(&transaction, "page_size")?;
        self.locks.reserve(bytes).map_err(|error| StoreError::NoRoom(error.to_string()))?;
        ids.claim_up_to(id)?;
        transaction.commit()?;
        self.next_id = id;
        Ok(())
    }
}

/// The value of a pragma that is a number.
pub fn pragma(connection: &Connection, name: &str) -> Result<u64, StoreError> {
    Ok(connection.pragma_query_value(None, name, |row| row.get::<_, u32>(0))?.into())
}

fn insert(connection: &Connection, id: i64, event: &JournalEvent) -> rusqlite::Result<()> {
    let details = (!event.details.is_empty()).then(|| serde_json::json!(event.details).to_string());
    connection.prepare_cached("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?.execute(
        params![
            id,
            event.unix_ms,
            event.kind.name(),
            event.rtu.map(RtuId::get),
            event.point.map(|point| point.kind.name()),
            event.point.map(|point| point.number),
            event.name,
            event.value,
            event.quality.map(Quality::name),
            event.text,
            details,
        ],
    )?;
    event.open_record.iter().try_for_each(|open| keep_open(connection, open))
}

fn keep_open(connection: &Connection, OpenRecord { rtu, key, record }: &OpenRecord) -> rusqlite::Result<()> {
    match record {
        Some(record) => {
            connection.execute("REPLACE INTO open_records VALUES (?, ?, ?)", params![rtu.get(), key, record])
        }
        None => {
            connection.execute("DELETE FROM open_records WHERE rtu = ? AND key = ?", params![rtu.get(), key])
        }
    }
    .map(drop)
}
