//! The catalog: which files make up the tables and views, kept in SQLite.
//!
//! [`Writer::commit`] is the only way to change it. One transaction publishes tables and views
//! together, and no view stays in service past the table versions that it was computed from.

mod backup;
mod database;
mod models;
mod placement;
mod records;
mod reserve;
mod snapshot;

use std::collections::HashSet;
use std::sync::Arc;

pub use backup::{Backup, backup};
use base::error::{Kind, Result};
pub use database::Database;
use parking_lot::RwLock;
pub use placement::{StoreChoice, place_files};
pub use snapshot::Snapshot;
use sql::Engine;
use storage::{ColumnCache, DataFile, Store};
use tokio::sync::{Mutex, OwnedMutexGuard};
use views::OutOfService;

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
    /// `named` are the files that its records name, as [`place_files`] returned them.
    pub fn open(
        database: Database,
        named: &HashSet<String>,
        store: &Store,
        engine: &Engine,
        cache: Arc<ColumnCache>,
    ) -> Result<Self> {
        let snapshot = records::read_snapshot(&database, store, engine)?;
        // The rest are those of views that must be built again, or were dropped.
        let in_use: HashSet<&String> = snapshot.files().map(|file| &file.record.name).collect();
        named.iter().filter(|name| !in_use.contains(name)).for_each(|name| store.discard(name));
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
            *view = view.with_contents(Err(OutOfService::Stale));
        }
        let current = self.catalog.snapshot();
        let only_in = |one: &Snapshot, other: &Snapshot| -> Vec<Arc<DataFile>> {
            let shared: HashSet<&str> = other.files().map(|file| file.record.name.as_str()).collect();
            one.files().filter(|file| !shared.contains(file.record.name.as_str())).cloned().collect()
        };
        let new = only_in(&next, &current);
        let retired = only_in(&current, &next);
        let database = &self.catalog.database;
        let write = || records::write_changes(&self.catalog.database, &current, &next);
        // At no moment is a file both unnamed and unmarked, so a crash leaves nothing to set aside.
        retired.iter().for_each(|file| file.set_disposable(true));
        let outcome =
            tokio::task::block_in_place(|| if new.is_empty() { database.even_when_full(write) } else { write() });
        if let Err(error) = outcome {
            retired.iter().for_each(|file| file.set_disposable(false));
            // After an I/O error the transaction may have reached the log, and a crash would bring it back.
            // If the log cannot be emptied either, its files must stay. The next start sweeps them, or finds them named.
            if error.kind != Kind::DiskFull && database.checkpoint().is_err() {
                new.iter().for_each(|file| file.set_published(true));
            }
            return Err(error);
        }
        for file in &new {
            file.set_published(true);
            file.set_disposable(false);
        }
        *self.catalog.current.write() = Arc::new(next);
        retired.iter().for_each(|file| file.set_published(false));
        self.catalog.cache.forget(&retired);
        Ok(())
    }
}
