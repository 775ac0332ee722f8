//! The changes that are not yet in Parquet files of their own: the bytes of logged files, and delete marks.
//!
//! They are rows of the catalog, so a commit with all of its changes takes one sync, and a backup has them.

use std::sync::Arc;

use base::error::{Kind, Result};
use foldhash::HashMap;
use roaring::RoaringBitmap;
use rusqlite::{Connection, Transaction};
use storage::{DataFile, Store};
use views::DeleteMarks;

use crate::snapshot::Snapshot;

pub(crate) fn recall_files(catalog: &Connection, store: &Store) -> Result<()> {
    for file in catalog.prepare("SELECT name, bytes FROM log")?.query_map([], |row| row.try_into())? {
        let (name, bytes) = file?;
        store.recall(name, bytes);
    }
    Ok(())
}

pub(crate) fn write_files(transaction: &Transaction, new: &[Arc<DataFile>], retired: &[Arc<DataFile>]) -> Result<()> {
    for file in retired.iter().filter(|file| file.is_logged()) {
        transaction.prepare_cached("DELETE FROM log WHERE name = ?")?.execute([&file.record.name])?;
    }
    for (name, bytes) in new.iter().filter_map(|file| Some((&file.record.name, file.logged_bytes()?))) {
        transaction.prepare_cached("REPLACE INTO log VALUES (?, ?)")?.execute((name, bytes))?;
    }
    Ok(())
}

/// Deletes those that no record names, as after a view was found to be out of date.
pub(crate) fn sweep(transaction: &Transaction, snapshot: &Snapshot) -> Result<()> {
    let named = snapshot.files().filter(|file| file.is_logged()).map(|file| &file.record.name);
    let named = serde_json::to_string(&named.collect::<Vec<_>>())?;
    transaction.execute("DELETE FROM log WHERE name NOT IN (SELECT value FROM json_each(?))", [named])?;
    Ok(())
}

pub(crate) fn read_marks(catalog: &Connection) -> Result<DeleteMarks> {
    let mut marks = DeleteMarks::default();
    let mut all = catalog.prepare("SELECT file, rows, checksum FROM delete_marks ORDER BY id")?;
    for row in all.query_map([], |row| row.try_into())? {
        let (file, bytes, checksum): (String, Vec<u8>, u32) = row?;
        let damaged = || {
            let error = Kind::Damaged.error(format!("the catalog's delete marks for the file {file} are damaged"));
            error.hint("Restore the data folder from a backup.")
        };
        let is_sound = crc32fast::hash(&bytes) == checksum;
        let rows = RoaringBitmap::deserialize_from(&bytes[..]).ok().filter(|_| is_sound).ok_or_else(damaged)?;
        marks.entry(file).or_default().push(rows);
    }
    Ok(marks)
}

pub(crate) fn write_marks(transaction: &Transaction, old: &Snapshot, new: &Snapshot) -> Result<()> {
    fn marks<'s>(own: &'s Snapshot, other: &Snapshot) -> HashMap<&'s str, &'s Arc<RoaringBitmap>> {
        let changed =
            own.tables.iter().filter(|(key, own)| other.tables.get(*key).is_none_or(|it| !Arc::ptr_eq(it, own)));
        let files = changed.flat_map(|(_, table)| &table.files);
        files.filter_map(|file| Some((file.data.record.name.as_str(), file.deleted.as_ref()?))).collect()
    }
    let (before, after) = (marks(old, new), marks(new, old));
    for file in before.keys().filter(|file| !after.contains_key(*file)) {
        transaction.prepare_cached("DELETE FROM delete_marks WHERE file = ?")?.execute([file])?;
    }
    for (file, all) in after {
        let mut rows = match before.get(file) {
            Some(earlier) if earlier.len() == all.len() => continue,
            Some(earlier) => &**all - &***earlier,
            None => RoaringBitmap::clone(all),
        };
        rows.optimize();
        let mut bytes = Vec::new();
        rows.serialize_into(&mut bytes)?;
        let mut insert =
            transaction.prepare_cached("INSERT INTO delete_marks (file, rows, checksum) VALUES (?, ?, ?)")?;
        insert.execute((file, &bytes, crc32fast::hash(&bytes)))?;
    }
    Ok(())
}
