//! The catalog: which files make up the tables and views, kept in SQLite.
//!
//! A [`Writer`] is the only way to change it. No view stays in service past the table versions that it was computed
//! from. A view that has followed some changes is saved only now and then, since a start can have it follow them again.

mod backup;
mod database;
mod loaded_files;
mod log;
mod models;
mod named;
mod placement;
mod records;
mod reserve;
mod snapshot;

use std::collections::HashSet;
use std::sync::Arc;

pub use backup::{Backup, backup};
use base::error::{Kind, Result};
pub use database::Database;
pub use loaded_files::LoadedFile;
pub use named::Shelf;
use parking_lot::RwLock;
pub use placement::{StoreChoice, place_files};
pub use snapshot::Snapshot;
use sql::Engine;
use storage::{ColumnCache, DataFile, Store};
use tokio::sync::{Mutex, Notify, OwnedMutexGuard};
use views::View;

pub struct Catalog {
    pub database: Database,
    current: RwLock<Arc<Snapshot>>,
    /// What the database has: the same tables, but perhaps earlier states of the views.
    saved: parking_lot::Mutex<Arc<Snapshot>>,
    /// Told of each commit that leaves a view behind its tables.
    pub views_are_behind: Notify,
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
        let snapshot = Arc::new(records::read_snapshot(&database, named, store, engine)?);
        let (current, saved) = (RwLock::new(snapshot.clone()), snapshot.into());
        Ok(Self { database, current, saved, views_are_behind: Notify::new(), writing: Arc::default(), cache })
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.current.read().clone()
    }

    pub fn has_unsaved_views(&self) -> bool {
        !are_same(self.saved.lock().views.iter(), self.snapshot().views.iter())
    }

    /// For a server that is stopping, and does not wait for its writer.
    pub fn save_views_if_idle(&self) -> Result<()> {
        let writer = self.writing.clone().try_lock_owned().map(|_turn| Writer { catalog: self, _turn });
        writer.map_or(Ok(()), |writer| writer.commit_with_views(writer.draft()))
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
    pub fn commit(&self, next: Snapshot) -> Result<()> {
        self.publish(next, false, &[])
    }

    /// Also records the files that the new rows came from.
    pub fn commit_loads(&self, next: Snapshot, loaded: &[LoadedFile]) -> Result<()> {
        self.publish(next, false, loaded)
    }

    /// Also saves the views that have only followed changes.
    pub fn commit_with_views(&self, next: Snapshot) -> Result<()> {
        self.publish(next, true, &[])
    }

    fn publish(&self, mut next: Snapshot, saves_all: bool, loaded: &[LoadedFile]) -> Result<()> {
        next.align_views();
        let saved = self.catalog.saved.lock().clone();
        let mut to_save = next.clone();
        for view in to_save.views.iter_mut().filter(|_| !saves_all) {
            saved
                .view_by_id(view.id)
                .filter(|old| has_only_followed(old, view))
                .into_iter()
                .for_each(|old| *view = old.clone());
        }
        let is_as_saved = are_same(saved.tables.values(), to_save.tables.values())
            && are_same(saved.views.iter(), to_save.views.iter())
            && Arc::ptr_eq(&saved.tables.schemas, &to_save.tables.schemas)
            && Arc::ptr_eq(&saved.tables.sql_views, &to_save.tables.sql_views)
            && saved.settings == to_save.settings;
        if !(is_as_saved && loaded.is_empty()) {
            self.save(&saved, &to_save, loaded)?;
            *self.catalog.saved.lock() = Arc::new(to_save);
        }
        let next = Arc::new(next);
        let last = std::mem::replace(&mut *self.catalog.current.write(), next.clone());
        self.catalog.cache.forget(&only_in(last.files_to_be_read(), next.files_to_be_read()));
        if next.views_behind().next().is_some() {
            self.catalog.views_are_behind.notify_one();
        }
        Ok(())
    }

    fn save(&self, saved: &Snapshot, next: &Snapshot, loaded: &[LoadedFile]) -> Result<()> {
        let (new, retired) = (only_in(next.files(), saved.files()), only_in(saved.files(), next.files()));
        let database = &self.catalog.database;
        let write = || {
            database.transact(|transaction| {
                log::write_files(transaction, &new, &retired)?;
                loaded_files::write(transaction, [saved, next], loaded)?;
                records::write_changes(transaction, saved, next)
            })
        };
        // At no moment is a file both unnamed and unmarked, so a crash leaves nothing to set aside.
        retired.iter().for_each(|file| file.set_disposable(true));
        let outcome =
            tokio::task::block_in_place(|| if new.is_empty() { database.even_when_full(write) } else { write() });
        if let Err(error) = outcome {
            retired.iter().for_each(|file| file.set_disposable(false));
            // After an I/O error the transaction may have reached SQLite's journal, and a crash would bring it back. If
            // that cannot be emptied either, its files must stay. The next start sweeps them, or finds them named.
            if error.kind != Kind::DiskFull && database.checkpoint().is_err() {
                new.iter().for_each(|file| file.set_published(true));
            }
            return Err(error);
        }
        for file in &new {
            file.set_published(true);
            file.set_disposable(false);
        }
        retired.iter().for_each(|file| file.set_published(false));
        Ok(())
    }
}

fn are_same<'a, T: 'a>(one: impl Iterator<Item = &'a Arc<T>>, other: impl Iterator<Item = &'a Arc<T>>) -> bool {
    one.map(Arc::as_ptr).eq(other.map(Arc::as_ptr))
}

fn only_in<'a>(
    one: impl Iterator<Item = &'a Arc<DataFile>>,
    other: impl Iterator<Item = &'a Arc<DataFile>>,
) -> Vec<Arc<DataFile>> {
    let shared: foldhash::HashSet<u64> = other.map(|file| file.serial).collect();
    one.filter(|file| !shared.contains(&file.serial)).cloned().collect()
}

fn has_only_followed(old: &View, new: &View) -> bool {
    old.pinned == new.pinned && old.held().zip(new.held()).is_some_and(|(old, new)| old.has_cuts_of(new))
}
