//! Which files a table has been loaded from. A file is recorded in the commit that adds its rows.

use base::error::Result;
use rusqlite::Transaction;

use crate::database::Database;
use crate::snapshot::Snapshot;

#[derive(Debug, Clone)]
pub struct LoadedFile {
    /// The table's key.
    pub table: String,
    pub location: String,
    pub bytes: u64,
}

impl Database {
    pub fn loaded_files(&self, table: &str) -> Result<Vec<LoadedFile>> {
        self.transact(|transaction| {
            let mut files = transaction.prepare("SELECT location, bytes FROM loaded_files WHERE table_key = ?")?;
            let file = |row: &rusqlite::Row| {
                Ok(LoadedFile { table: table.to_owned(), location: row.get(0)?, bytes: row.get::<_, i64>(1)? as u64 })
            };
            Ok(files.query_map([table], file)?.collect::<Result<_, _>>()?)
        })
    }

    pub fn has_loaded(&self, table: &str, location: &str) -> Result<bool> {
        let query = "SELECT 1 FROM loaded_files WHERE table_key = ? AND location = ?";
        self.transact(|transaction| Ok(transaction.prepare_cached(query)?.exists([table, location])?))
    }
}

/// A table that is dropped, renamed or replaced forgets its files.
pub(crate) fn write(transaction: &Transaction, [old, new]: [&Snapshot; 2], loaded: &[LoadedFile]) -> Result<()> {
    for table in old.tables.values().filter(|old| new.tables.get(&old.key).is_none_or(|new| new.id != old.id)) {
        transaction.execute("DELETE FROM loaded_files WHERE table_key = ?", [&table.key])?;
    }
    for LoadedFile { table, location, bytes } in loaded {
        transaction.prepare_cached("REPLACE INTO loaded_files VALUES (?, ?, ?)")?.execute((
            table,
            location,
            *bytes as i64,
        ))?;
    }
    Ok(())
}
