//! The SQLite file: its schema, writing, retention, and setting a damaged one aside.

use std::path::{Path, PathBuf};
use std::{fs, io};

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, params};

use super::event::now_ms;
use super::ids::IdClaim;
use super::{Event, Kind, OpenRecord, Settings};
use crate::points::{Quality, RtuId};

const VERSION: i64 = 1;
const SCHEMA: &str = "
    CREATE TABLE events (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, kind TEXT NOT NULL, rtu INTEGER,
        type TEXT, point INTEGER, name TEXT, value REAL, quality TEXT, text TEXT NOT NULL, details TEXT);
    CREATE INDEX events_by_time ON events (time);
    CREATE INDEX events_by_point ON events (rtu, type, point);
    CREATE TABLE open_records (rtu INTEGER NOT NULL, key TEXT NOT NULL, record TEXT NOT NULL, UNIQUE (rtu, key));
    CREATE TABLE state (one INTEGER PRIMARY KEY CHECK (one = 1), next_id INTEGER NOT NULL,
        last_write INTEGER NOT NULL, stopped INTEGER NOT NULL);";
/// Checking a larger file would hold up the start. Its damage is found when it is met.
const MAX_CHECKED_BYTES: u64 = 32 << 20;
const REMOVED_AT_ONCE: i64 = 1000;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("the file is damaged: {0}")]
    Damaged(String),
    #[error("{0}")]
    Other(String),
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Fault {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Fault::Damaged(error.to_string()),
            _ => Fault::Other(error.to_string()),
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Fault {
        Fault::Other(error.to_string())
    }
}

/// A connection that cannot change the file, and the file's version, which is 0 if it is empty.
pub fn open_to_read(file: &Path) -> Result<(Connection, i64), Fault> {
    let connection = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    match connection.query_row("PRAGMA user_version", [], |row| row.get(0))? {
        version @ 0..=VERSION => Ok((connection, version)),
        version => Err(Fault::Other(format!(
            "it has schema version {version} and this atsrtu knows {VERSION}, so it is left untouched"
        ))),
    }
}

/// Gives the new name.
pub fn set_aside(file: &Path) -> io::Result<PathBuf> {
    let with = |path: &Path, ending: &str| {
        let mut name = path.as_os_str().to_owned();
        name.push(ending);
        PathBuf::from(name)
    };
    let aside = with(file, &format!(".damaged-{}", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ")));
    // The log goes first: it must never meet a new file.
    for ending in ["-wal", "-shm", ""] {
        if with(file, ending).exists() {
            fs::rename(with(file, ending), with(&aside, ending))?;
        }
    }
    Ok(aside)
}

pub struct Store {
    connection: Connection,
    next_id: i64,
    /// When the file was last written, if its last event is not a stop.
    pub unfinished_at: Option<i64>,
    pub is_new: bool,
}

impl Store {
    pub fn open(file: &Path, ids: &IdClaim, follows_damage: bool) -> Result<Store, Fault> {
        let size = fs::metadata(file).map_or(0, |about| about.len());
        let is_new = size == 0 || open_to_read(file)?.1 == 0;
        let connection = Connection::open(file)?;
        connection.execute_batch(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA journal_size_limit = 4194304;",
        )?;
        if is_new {
            connection.execute_batch(&format!("BEGIN; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT;"))?;
        }
        let state: Option<(i64, i64, bool)> = connection
            .query_row("SELECT next_id, last_write, stopped FROM state", [], |row| row.try_into())
            .optional()?;
        let store = Store {
            connection,
            next_id: ids.next_id(state.map(|(next_id, ..)| next_id), follows_damage),
            unfinished_at: state.and_then(|(_, last_write, stopped)| (!stopped).then_some(last_write)),
            is_new,
        };
        if size <= MAX_CHECKED_BYTES {
            store.check()?;
        }
        Ok(store)
    }

    pub fn check(&self) -> Result<(), Fault> {
        let verdict: String = self.connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict == "ok" { Ok(()) } else { Err(Fault::Damaged(verdict.replace('\n', " "))) }
    }

    /// The one that was updated last comes last.
    pub fn open_records(&self) -> Result<Vec<OpenRecord>, Fault> {
        let mut select =
            self.connection.prepare("SELECT rtu, key, record FROM open_records ORDER BY rowid")?;
        let rows: Vec<(i64, String, String)> =
            select.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
        let open = |(rtu, key, record)| Some(OpenRecord { rtu: RtuId::new(rtu)?, key, record: Some(record) });
        Ok(rows.into_iter().filter_map(open).collect())
    }

    /// All or nothing. `all_open` then replaces the list of open records.
    pub fn append(
        &mut self,
        events: impl Iterator<Item = Event>,
        all_open: Option<Vec<OpenRecord>>,
        ids: &mut IdClaim,
    ) -> Result<(), Fault> {
        let transaction = self.connection.transaction()?;
        let (mut id, mut stopped) = (self.next_id, false);
        for event in events {
            insert(&transaction, id, &event)?;
            (id, stopped) = (id + 1, event.kind == Kind::Stop);
        }
        if let Some(all_open) = all_open {
            transaction.execute("DELETE FROM open_records", [])?;
            all_open.iter().try_for_each(|open| keep_open(&transaction, open))?;
        }
        transaction.execute("REPLACE INTO state VALUES (1, ?, ?, ?)", params![id, now_ms(), stopped])?;
        ids.cover(id)?;
        transaction.commit()?;
        self.next_id = id;
        Ok(())
    }

    /// Removes some of the oldest events, if any are due. True if it did.
    pub fn trim(&self, settings: &Settings) -> Result<bool, Fault> {
        let oldest_kept = now_ms().saturating_sub(settings.keep.as_millis() as i64);
        let mut removed = self.connection.execute(
            "DELETE FROM events WHERE id IN (SELECT id FROM events WHERE time < ? LIMIT ?)",
            [oldest_kept, REMOVED_AT_ONCE],
        )?;
        let figure = |name| self.connection.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
        let used = (figure("page_count")? - figure("freelist_count")?) * figure("page_size")?;
        if used > settings.max_bytes as i64 {
            // Never more than a quarter, so that a few large events do not empty the journal.
            removed += self.connection.execute(
                "DELETE FROM events WHERE id IN (SELECT id FROM events ORDER BY id
                    LIMIT (SELECT (count(*) + 2) / 4 FROM (SELECT 1 FROM events LIMIT 4 * ?)))",
                [REMOVED_AT_ONCE],
            )?;
        }
        if removed > 0 {
            // It frees one page for each row that is read.
            self.connection.pragma_query(None, "incremental_vacuum", |_| Ok(()))?;
        }
        Ok(removed > 0)
    }
}

fn insert(connection: &Connection, id: i64, event: &Event) -> rusqlite::Result<()> {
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
