//! The SQLite file, its format version, and the records that are not part of a snapshot.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use base::error::{Error, Kind, Result};
use parking_lot::Mutex;
use rusqlite::{Connection, OptionalExtension, Transaction};
use rusqlite_migration::{M, Migrations};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::reserve::Reserve;

pub(crate) const FILE_NAME: &str = "catalog.sqlite";
/// The catalog of a backup that is not yet whole.
pub(crate) const PARTIAL_FILE_NAME: &str = "catalog.partial";
/// The format version is their number. A released migration is never edited.
const MIGRATIONS: &[M] = &[
    M::up(include_str!("../../migrations/001_catalog.sql")),
    M::up(include_str!("../../migrations/002_models.sql")),
    M::up(include_str!("../../migrations/003_files.sql")),
    M::up(include_str!("../../migrations/004_definitions.sql")),
];
const DECISIONS_KEPT: i64 = 200;

pub struct Database {
    connection: Mutex<Connection>,
    pub reserve: Reserve,
}

pub(crate) fn refuse_newer(version: u32) -> Result<()> {
    if version as usize > MIGRATIONS.len() {
        return Err(Kind::Conflict
            .error(format!(
                "the data folder has format {version}, which is newer than this release's format {}",
                MIGRATIONS.len()
            ))
            .hint("Upgrade Tessera. The folder was not changed."));
    }
    Ok(())
}

/// SQLite reports some failures for want of space as plain I/O errors.
fn is_of_space(error: &Error) -> bool {
    matches!(error.kind, Kind::DiskFull | Kind::Storage)
}

pub(crate) fn decode<T: DeserializeOwned>(record: &str) -> Result<T> {
    serde_json::from_str(record)
        .map_err(|error| Kind::Damaged.error(format!("a record in {FILE_NAME} is damaged: {error}")))
}

impl Database {
    /// Reads the format from the file's header, because even opening it with SQLite would write.
    pub fn check_format(folder: &Path) -> Result<()> {
        let mut header = [0; 64];
        match File::open(folder.join(FILE_NAME)).and_then(|mut file| file.read_exact(&mut header)) {
            Ok(()) if header.starts_with(b"SQLite format 3") => {
                refuse_newer(u32::from_be_bytes([header[60], header[61], header[62], header[63]]))
            }
            _ => Ok(()),
        }
    }

    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE_NAME);
        let has_data =
            std::fs::read_dir(folder.join(storage::DataFile::FOLDER)).is_ok_and(|mut files| files.next().is_some());
        // A new catalog names no file, so the server would look empty.
        if (has_data || folder.join(PARTIAL_FILE_NAME).exists()) && !path.metadata().is_ok_and(|file| file.len() > 0) {
            return Err(Kind::Damaged
                .error(format!("{} is missing, but the folder has data files", path.display()))
                .hint("Restore it from a backup."));
        }
        // A server must start on a full disk, or no table could be dropped to make room.
        let reserve = Reserve::of(folder);
        let connection = match Self::connect(&path) {
            Err(error) if is_of_space(&error) && reserve.release() => Self::connect(&path),
            connection => connection,
        };
        Ok(Self { connection: Mutex::new(connection?), reserve })
    }

    fn connect(path: &Path) -> Result<Connection> {
        let mut connection = Connection::open(path)?;
        refuse_newer(connection.pragma_query_value(None, "user_version", |row| row.get(0))?)?;
        // Migrating before the switch to WAL puts a new folder's version in the header at once.
        Migrations::from_slice(MIGRATIONS)
            .to_latest(&mut connection)
            .map_err(|error| Kind::Storage.error(format!("the catalog could not be migrated: {error}")))?;
        // A connection that has altered a table finds its own checkpoint locked out.
        drop(connection);
        let connection = Connection::open(path)?;
        connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_checkpoint;")?;
        Ok(connection)
    }

    /// Moves every commit from the log into the catalog's own file, and empties the log.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        let is_blocked = self.connection.lock().query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
        if is_blocked { Err(Kind::Busy.error("the catalog's log is being read by another process")) } else { Ok(()) }
    }

    /// Leaves the whole catalog in its one file. Any later change fails.
    pub fn close(&self) -> Result<()> {
        let outcome = self.even_when_full(|| self.checkpoint());
        *self.connection.lock() = Connection::open_in_memory()?;
        outcome
    }

    /// For a change that takes no room but its record, and may free some.
    pub(crate) fn even_when_full(&self, change: impl Fn() -> Result<()>) -> Result<()> {
        match change() {
            Err(error) if is_of_space(&error) => {
                self.reserve.release();
                let _ = self.checkpoint();
                change()
            }
            outcome => outcome,
        }
    }

    pub(crate) fn transact<T>(&self, work: impl FnOnce(&Transaction) -> Result<T>) -> Result<T> {
        let mut connection = self.connection.lock();
        let transaction = connection.transaction()?;
        let outcome = work(&transaction)?;
        transaction.commit()?;
        Ok(outcome)
    }

    pub fn state<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T> {
        let record: Option<String> = self
            .connection
            .lock()
            .query_row("SELECT record FROM state WHERE name = ?", [name], |row| row.get(0))
            .optional()?;
        record.map_or_else(|| Ok(T::default()), |record| decode(&record))
    }

    pub fn save_state(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.transact(|transaction| save_state(transaction, name, value))
    }

    pub(crate) fn records<K: rusqlite::types::FromSql, T: DeserializeOwned>(
        &self,
        query: &str,
    ) -> Result<Vec<(K, Result<T>)>> {
        let connection = self.connection.lock();
        let mut statement = connection.prepare(query)?;
        let rows = statement.query_map([], |row| Ok((row.get(0)?, decode(&row.get::<_, String>(1)?))))?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    /// An entry that cannot be read is forgotten: it will be learnt again.
    pub fn workload<T: DeserializeOwned>(&self) -> Result<Vec<(String, T)>> {
        let entries = self.records("SELECT shape, record FROM workload")?;
        Ok(entries.into_iter().filter_map(|(shape, entry)| Some((shape, entry.ok()?))).collect())
    }

    /// `None` removes a shape.
    pub fn save_workload<T: Serialize>(&self, changes: &[(String, Option<T>)]) -> Result<()> {
        self.transact(|transaction| {
            for (shape, entry) in changes {
                match entry {
                    Some(entry) => transaction
                        .prepare_cached("REPLACE INTO workload VALUES (?, ?)")?
                        .execute((shape, serde_json::to_string(entry)?))?,
                    None => transaction.prepare_cached("DELETE FROM workload WHERE shape = ?")?.execute([shape])?,
                };
            }
            Ok(())
        })
    }

    /// The newest first.
    pub fn decisions<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        self.records::<i64, T>("SELECT id, record FROM decisions ORDER BY id DESC")?
            .into_iter()
            .map(|(_, decision)| decision)
            .collect()
    }

    pub fn add_decision(&self, decision: &impl Serialize) -> Result<()> {
        self.transact(|transaction| {
            transaction.execute("INSERT INTO decisions (record) VALUES (?)", [serde_json::to_string(decision)?])?;
            transaction
                .execute("DELETE FROM decisions WHERE id <= ?", [transaction.last_insert_rowid() - DECISIONS_KEPT])?;
            Ok(())
        })
    }
}

pub(crate) fn save_state(transaction: &Transaction, name: &str, value: &impl Serialize) -> Result<()> {
    transaction.execute("REPLACE INTO state VALUES (?, ?)", (name, serde_json::to_string(value)?))?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_catalog_has_its_format_in_its_header() {
        let folder = tempfile::tempdir().unwrap();
        let _open = Database::open(folder.path()).unwrap();
        assert_eq!(std::fs::read(folder.path().join(FILE_NAME)).unwrap()[60..64], [0, 0, 0, 4]);
    }
}
