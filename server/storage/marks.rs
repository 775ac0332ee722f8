//! The record of which data files may be deleted: those that are unfinished, and those that a commit has retired.
//!
//! A mark is an empty file, named for its data file. Marks are not rows of the catalog, because that can go back
//! in time: a restored catalog, or one that has lost its log, would call unfinished what has since been committed.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

#[derive(Debug, Clone)]
pub(crate) struct Marks(Arc<Path>);

impl Marks {
    pub fn open(root: &Path) -> Self {
        Self(root.join("disposable").into())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.join(name).with_extension("")
    }

    pub fn add(&self, name: &str) -> io::Result<()> {
        let create = || File::create(self.path(name));
        create().or_else(|_| fs::create_dir_all(&self.0).and_then(|()| create())).map(drop)
    }

    pub fn sync(&self) -> io::Result<()> {
        File::open(&self.0)?.sync_all()
    }

    /// A mark that stays is harmless while the catalog names its file, and each start tries again.
    pub fn remove(&self, name: &str) {
        let _ = fs::remove_file(self.path(name));
    }

    pub fn age(&self, name: &str) -> Option<Duration> {
        fs::metadata(self.path(name)).ok()?.modified().ok()?.elapsed().ok()
    }

    /// The names of the data files.
    pub fn all(&self) -> io::Result<HashSet<String>> {
        Ok(names_in(&self.0)?.into_iter().map(|stem| stem + ".parquet").collect())
    }
}

/// A folder that is absent has none.
pub(crate) fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect(),
    }
}
