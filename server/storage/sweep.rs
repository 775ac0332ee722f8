//! What a start does with the data files that it finds.
//!
//! | The catalog names it | It is marked | The file is |
//! | --- | --- | --- |
//! | yes | either | kept, and brought back if it was set aside |
//! | no | yes | deleted |
//! | no | no | set aside, since it may be all that is left of a user's rows |

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use base::error::Result;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use itertools::Itertools;

use crate::file_record::is_data_file_name;
use crate::files::{DataFile, Place};
use crate::marks::names_in;
use crate::remote::Remote;
use crate::store::Store;

const SET_ASIDE: &str = "set-aside";
const FILES_DESCRIBED: usize = 20;
/// An upload that a killed server had sent may reach the store after the next start.
const LATEST_ARRIVAL: Duration = Duration::from_secs(3_600);

impl Store {
    pub fn local_folder(&self) -> PathBuf {
        self.root().join(DataFile::FOLDER)
    }

    fn local_names(&self) -> Result<HashSet<String>> {
        Ok(names_in(&self.local_folder())?.into_iter().filter(|name| is_data_file_name(name)).collect())
    }

    /// For a folder whose files are on its own disk. `named` are those that the catalog names.
    pub fn sweep_disk(&self, named: &HashSet<String>) -> Result<()> {
        let folder = self.local_folder();
        let aside = self.root().join(SET_ASIDE);
        fs::create_dir_all(&folder)?;
        let found = self.local_names()?;
        let marked = self.marks.all()?;
        let wanted_back = names_in(&aside)?.into_iter().filter(|name| named.contains(name) && !found.contains(name));
        let wanted_back = wanted_back.collect_vec();
        if !wanted_back.is_empty() {
            move_files(&wanted_back, &aside, &folder)?;
            tracing::info!(
                "{} data files that the catalog names were brought back from {SET_ASIDE}",
                wanted_back.len()
            );
        }
        self.set_aside(found.iter().filter(|name| !named.contains(*name) && !marked.contains(*name)))?;
        self.clear_marks(marked, named);
        Ok(File::open(self.root())?.sync_all()?)
    }

    /// The data files of a store that this folder neither names nor has marked.
    pub fn strangers(&self, found: &HashSet<String>, named: &HashSet<String>) -> Result<usize> {
        let marked = self.marks.all()?;
        Ok(found.iter().filter(|name| !named.contains(*name) && !marked.contains(*name)).count())
    }

    /// Keeps the files in the store from now on. `found` are those that are there.
    pub fn switch_to(&mut self, remote: Remote, found: &HashSet<String>, named: &HashSet<String>) -> Result<()> {
        let (moved, others): (Vec<_>, Vec<_>) = self.local_names()?.into_iter().partition(|name| found.contains(name));
        moved.iter().try_for_each(|name| fs::remove_file(self.local_folder().join(name)))?;
        self.set_aside(others.iter())?;
        self.place = Place::Remote(remote);
        let may_arrive = |name: &String| {
            !found.contains(name)
                && !named.contains(name)
                && self.marks.age(name).is_some_and(|age| age < LATEST_ARRIVAL)
        };
        self.clear_marks(self.marks.all()?.into_iter().filter(|name| !may_arrive(name)), named);
        Ok(())
    }

    fn clear_marks(&self, marked: impl IntoIterator<Item = String>, named: &HashSet<String>) {
        for name in marked {
            if named.contains(&name) { self.marks.remove(&name) } else { self.place.remove(&name, &self.marks) }
        }
    }

    /// Deletes a file that the catalog named for something that it no longer has.
    pub fn discard(&self, name: &str) {
        let _ = self.marks.add(name);
        self.place.remove(name, &self.marks);
    }

    fn set_aside<'a>(&self, names: impl Iterator<Item = &'a String>) -> Result<()> {
        let names = names.cloned().sorted().collect_vec();
        let aside = self.root().join(SET_ASIDE);
        if names.is_empty() {
            return Ok(());
        }
        move_files(&names, &self.local_folder(), &aside)
            .map_err(|error| error.context("files could not be set aside"))?;
        tracing::warn!(
            "{} data files that the catalog does not name were set aside in {}. The catalog may be older than they are. \
             Start with a newer one, and they come back; or read their rows with `tessera load`; or delete them.",
            names.len(),
            aside.display()
        );
        for name in names.iter().take(FILES_DESCRIBED) {
            tracing::warn!("{SET_ASIDE}/{name} {}", described(&aside.join(name)).as_deref().unwrap_or("is not whole"));
        }
        Ok(())
    }
}

fn move_files(names: &[String], from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    names.iter().try_for_each(|name| fs::rename(from.join(name), to.join(name)))?;
    Ok(File::open(to)?.sync_all()?)
}

fn described(file: &Path) -> Option<String> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(file).ok()?).ok()?;
    let columns = reader.schema().fields().iter().map(|field| field.name()).collect_vec();
    Some(format!("has {} rows of {columns:?}", reader.metadata().file_metadata().num_rows()))
}
