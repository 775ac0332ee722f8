//! Where a data folder keeps its files: on its own disk, or from some start on, in an object store.
//!
//! A folder in the store has one owner, since its owner deletes from it. A data folder that cannot show that
//! it is the owner forks: it copies the files that it names to a new folder there, and touches the old one no more.

use std::collections::HashSet;
use std::path::PathBuf;

use base::error::{Kind, Result};
use serde::{Deserialize, Serialize};
use storage::{Remote, Store};

use crate::database::Database;
use crate::records::{NamedFile, Owner, named_files};

pub(crate) const PLACEMENT: &str = "placement";
/// The placement that a start is copying files to, until it has them all.
pub(crate) const NEXT_PLACEMENT: &str = "next_placement";
/// A file that repeats a placement's folder and starts. It shows up an older catalog even if all that was written since
/// is in the newer one's log, and so has left no file in the store.
const STARTS: &str = "starts";

pub struct StoreChoice {
    pub url: String,
    /// The user's word that the data folder is no copy.
    pub was_moved: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Placement {
    /// As `--store` gave it.
    url: String,
    /// This catalog's folder under it.
    folder: String,
    /// Whether the files have all been copied there.
    pub is_filled: bool,
    /// The [`Store::identity`] of the data folder. Earlier releases kept none.
    #[serde(default)]
    owner: Option<String>,
    /// How often it has been opened again.
    #[serde(default)]
    starts: u64,
}

impl Placement {
    fn location(&self) -> String {
        format!("{}/{}", self.url, self.folder)
    }

    pub fn open(&self, scratch: PathBuf) -> Result<Remote> {
        Remote::open(&self.location(), scratch)
    }
}

/// Sweeps the data files, and points the store at the chosen place, first moving there any files that are not.
/// Returns the names of those that the catalog names.
pub fn place_files(store: &mut Store, database: &Database, choice: Option<&StoreChoice>) -> Result<HashSet<String>> {
    let files = database.transact(|catalog| named_files(catalog))?;
    let named = files.iter().map(|file| file.record.name.clone()).collect();
    let url = choice.map(|choice| choice.url.trim_end_matches('/'));
    let known = database.state::<Option<Placement>>(PLACEMENT)?.filter(|known| known.is_filled);
    let start = Start { store, database, files: &files, named: &named };
    let (remote, found) = match (known, url) {
        (Some(known), Some(url)) if known.url == url => start.reopen(known, choice.is_some_and(|own| own.was_moved))?,
        (Some(known), _) => {
            let error = Kind::Conflict.error(format!("this data folder keeps its files in {}", known.url));
            return Err(error.hint("Pass that as --store. To move the files, make a backup and start on that."));
        }
        (None, Some(url)) => start.move_from_disk(url)?,
        (None, None) => {
            store.sweep_disk(&named)?;
            warn_of_missing(&files, |name| store.local_folder().join(name).exists());
            return Ok(named);
        }
    };
    warn_of_missing(&files, |name| found.contains(name));
    store.switch_to(remote, &found, &named)?;
    Ok(named)
}

fn warn_of_missing(files: &[NamedFile], is_there: impl Fn(&str) -> bool) {
    for file in files.iter().filter(|file| !is_there(&file.record.name)) {
        if let Owner::Table(table) = &file.owner {
            tracing::warn!("the table {table:?} cannot be read, because its file {} is missing", file.record.name);
        }
    }
}

struct Start<'a> {
    store: &'a Store,
    database: &'a Database,
    files: &'a [NamedFile],
    named: &'a HashSet<String>,
}

/// A folder in a store, and the data files that it has.
type Filled = (Remote, HashSet<String>);

impl Start<'_> {
    fn move_from_disk(&self, url: &str) -> Result<Filled> {
        self.store.sweep_disk(self.named)?;
        let upload = |remote: &Remote, NamedFile { record, owner }: &NamedFile| {
            match (remote.upload(record, &self.store.local_folder().join(&record.name)), owner) {
                // Once its file is found missing, the view is built again.
                (Err(error), Owner::View(_)) if error.kind == Kind::Damaged => {
                    self.store.discard(&record.name);
                    Ok(())
                }
                (Err(error), Owner::Table(table)) if error.kind == Kind::Damaged => {
                    let error = error.context(format!("table \"{table}\" was not moved to the store"));
                    Err(error.hint("Start without --store, and restore or replace the table."))
                }
                (outcome, _) => outcome,
            }
        };
        let (_, filled) =
            self.fill_new_folder(url, |remote| self.files.iter().try_for_each(|file| upload(remote, file)))?;
        Ok(filled)
    }

    fn reopen(&self, known: Placement, was_moved: bool) -> Result<Filled> {
        let remote = known.open(self.store.scratch())?;
        let identity = self.store.identity()?;
        let found = remote.names()?;
        let is_owner = || match &known.owner {
            _ if was_moved => Ok(true),
            Some(owner) => Ok(*owner == identity),
            // Of a folder and its copies from before there were owners, the first to start is the owner.
            None => remote.claim(&identity),
        };
        let starts = self.store.root().join(STARTS);
        let noted = std::fs::read_to_string(&starts).unwrap_or_default();
        let noted = noted.strip_prefix(&known.folder).and_then(|count| count.trim().parse().ok());
        let why = match self.store.strangers(&found, self.named)? {
            0 if noted > Some(known.starts) => "the catalog is older than one that this data folder has had".to_owned(),
            0 if is_owner()? => {
                let own = Placement { owner: Some(identity), starts: known.starts + 1, ..known };
                self.database.even_when_full(|| self.database.save_state(PLACEMENT, &own))?;
                // A full disk must not keep the server from starting.
                let _ = std::fs::write(starts, format!("{} {}\n", own.folder, own.starts));
                return Ok((remote, found));
            }
            0 => "this data folder is a copy, or was moved from another disk".to_owned(),
            count => {
                format!("the store has {count} files that the catalog does not name, so it is a copy or an older one")
            }
        };
        tracing::warn!("{why}; its files are being copied to a folder of its own");
        let (own, filled) = self.fill_new_folder(&known.url, |to| remote.copy(self.named.intersection(&found), to))?;
        tracing::warn!(
            "the files are now in {}. Those in {} were left as they are: delete them once no other data folder uses them.",
            own.location(),
            known.location()
        );
        Ok(filled)
    }

    /// The new folder is recorded first, so that a start that is cut short is taken up by the next.
    fn fill_new_folder(&self, url: &str, fill: impl Fn(&Remote) -> Result<()>) -> Result<(Placement, Filled)> {
        let owner = Some(self.store.identity()?);
        let begun = self.database.state::<Option<Placement>>(NEXT_PLACEMENT)?;
        let folder = uuid::Uuid::new_v4().simple().to_string();
        let mut next = Placement { url: url.to_owned(), folder, is_filled: false, owner, starts: 0 };
        if let Some(begun) = begun.filter(|begun| begun.url == url && begun.owner == next.owner)
            && begun.open(self.store.scratch())?.names()?.is_subset(self.named)
        {
            next = begun;
        }
        let remote = next.open(self.store.scratch())?;
        self.database.save_state(NEXT_PLACEMENT, &next)?;
        fill(&remote)?;
        let found = remote.names()?;
        next.is_filled = true;
        self.database.transact(|catalog| {
            super::database::save_state(catalog, PLACEMENT, &next)?;
            Ok(catalog.execute("DELETE FROM state WHERE name = ?", [NEXT_PLACEMENT])?)
        })?;
        Ok((next, (remote, found)))
    }
}
