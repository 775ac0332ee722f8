//! The versions of the tables that a view's rows were computed from, as the catalog keeps them.
//!
//! A view is saved far less often than its tables change. Most changes only add files and delete marks, so a start can
//! find the earlier version within the present one, and the view then follows from there.

use std::hash::Hasher;
use std::sync::Arc;

use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use storage::{Table, TableFile};
use twox_hash::XxHash64;

/// By a file's name, the rows that each commit has marked as deleted, in order.
pub type DeleteMarks = foldhash::HashMap<String, Vec<RoaringBitmap>>;

#[derive(Serialize, Deserialize)]
pub(crate) struct VersionRecord {
    /// It had the first so many of the table's files.
    files: usize,
    /// Of their names.
    hash: u64,
    /// The place of each that had delete marks, and their number.
    deleted: Vec<(usize, u64)>,
}

fn hash(files: &[TableFile]) -> u64 {
    let mut hasher = XxHash64::default();
    files.iter().for_each(|file| hasher.write(file.data.record.name.as_bytes()));
    hasher.finish()
}

impl VersionRecord {
    pub fn of(table: &Table) -> Self {
        let deleted = table.files.iter().map(TableFile::deleted_rows).enumerate().filter(|(_, rows)| *rows > 0);
        Self { files: table.files.len(), hash: hash(&table.files), deleted: deleted.collect() }
    }

    /// `None` if the table has lost any of that version's files.
    pub fn within(&self, now: &Arc<Table>, marks: &DeleteMarks) -> Option<Arc<Table>> {
        let files = now.files.get(..self.files).filter(|files| hash(files) == self.hash)?;
        let mut files: Vec<TableFile> = files.iter().map(|file| TableFile { deleted: None, ..file.clone() }).collect();
        for &(place, count) in &self.deleted {
            let file = files.get_mut(place)?;
            let mut commits = marks.get(&file.data.record.name)?.iter();
            let mut deleted = RoaringBitmap::new();
            while deleted.len() < count {
                deleted |= commits.next()?;
            }
            file.deleted = Some(Some(deleted).filter(|own| own.len() == count)?.into());
        }
        let then = now.with_files(files);
        Some(if (then.files.len(), then.rows) == (now.files.len(), now.rows) { now.clone() } else { Arc::new(then) })
    }
}
