//! The catalog: which files make up the tables and views, kept in SQLite.
//!
//! [`Writer::commit`] is the only way to change it. One transaction publishes tables and views
//! together, and no view stays in service past the table versions that it was computed from.

mod backup;
mod database;
mod models;
mod placement;
mod records;
mod snapshot;

use std::collections::HashSet;
use std::sync::Arc;

pub use backup::backup;
pub use database::Database;
use parking_lot::RwLock;
pub use placement::place_files;
pub use snapshot::Snapshot;
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::error::{Kind, Result};
use crate::sql::Engine;
use crate::storage::{ColumnCache, DataFile, Store};

pub struct Catalog {
    pub database: Database,
    current: RwLock<Arc<Snapshot>>,
    writing: Arc<Mutex<()>>,
    cache: Arc<ColumnCache>,
}

/// The right to change the catalog. There is one at a time.
pub struct Writer<'a> {
    catalog: &'a Catalog,
    _turn: OwnedMutexGuard<()>,
}

impl Catalog {
    pub fn open(database: Database, store: &Store, engine: &Engine, cache: Arc<ColumnCache>) -> Result<Self> {
        let snapshot = records::read_snapshot(&database, store, engine)?;
        store.sweep(&snapshot.files().map(|file| file.record.name.as_str()).collect())?;
        Ok(Self { database, current: RwLock::new(Arc::new(snapshot)), writing: Arc::default(), cache })
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.current.read().clone()
    }

    pub async fn writer(&self) -> Writer<'_> {
        Writer { catalog: self, _turn: self.writing.clone().lock_owned().await }
    }
}

impl Writer<'_> {
    /// The current snapshot, to be changed and committed.
    pub fn draft(&self) -> Snapshot {
        Snapshot::clone(&self.catalog.snapshot())
    }

    /// Durable when it returns. It does not await, so a cancelled job has either committed or not.
    pub fn commit(&self, mut next: Snapshot) -> Result<()> {
        for view in next.views.iter_mut().filter(|view| view.contents.is_ok() && !view.is_current(&next.tables)) {
            *view = view.with_contents(Err("a table that it reads has changed, and it is being rebuilt".to_owned()));
        }
        let current = self.catalog.snapshot();
        let only_in = |one: &Snapshot, other: &Snapshot| -> Vec<Arc<DataFile>> {
            let shared: HashSet<&str> = other.files().map(|file| file.record.name.as_str()).collect();
            one.files().filter(|file| !shared.contains(file.record.name.as_str())).cloned().collect()
        };
        let outcome = tokio::task::block_in_place(|| records::write_changes(&self.catalog.database, &current, &next));
        // After an I/O error the transaction may have reached the disk, so its files must stay.
        // If it has not, the next start sweeps them.
        if !outcome.as_ref().is_err_and(|error| error.kind == Kind::DiskFull) {
            only_in(&next, &current).iter().for_each(|file| file.set_published(true));
        }
        outcome?;
        let retired = only_in(&current, &next);
        *self.catalog.current.write() = Arc::new(next);
        retired.iter().for_each(|file| file.set_published(false));
        self.catalog.cache.forget(&retired);
        Ok(())
    }
}
