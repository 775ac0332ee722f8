//! The data folder: its lock, its scratch space, and where its data files go.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::UNIX_EPOCH;

use base::error::{Error, Kind, Result};
use bytes::Bytes;
use parking_lot::Mutex;

use crate::file_record::FileRecord;
use crate::files::{DataFile, NewFile, Place};
use crate::marks::Marks;

pub struct Store {
    root: PathBuf,
    pub(crate) place: Place,
    pub(crate) marks: Marks,
    /// Held for the life of the server. The system releases it however the process ends.
    _lock: File,
    files_opened: AtomicU64,
    /// By name, what a start has read from the catalog's log and not yet given to a file.
    logged: Mutex<HashMap<String, Bytes>>,
}

impl Store {
    pub fn open(root: &Path) -> Result<Self> {
        let unusable = |error: io::Error| Error::from(error).context(format!("cannot use {}", root.display()));
        fs::create_dir_all(root).map_err(unusable)?;
        let root = root.canonicalize().map_err(unusable)?;
        let lock = File::options().create(true).append(true).open(root.join("lock")).map_err(unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self {
                place: Place::Local(root.join(DataFile::FOLDER)),
                marks: Marks::open(&root),
                root,
                _lock: lock,
                files_opened: AtomicU64::new(0),
                logged: Mutex::default(),
            }),
            Err(TryLockError::Error(error)) => Err(unusable(error)),
            Err(TryLockError::WouldBlock) => Err(Kind::Conflict
                .error(format!("the data folder {} is in use by another server", root.display()))
                .hint("Stop that server, or choose another folder with --data.")),
        }
    }

    pub fn recall(&self, name: String, logged: Vec<u8>) {
        self.logged.lock().insert(name, logged.into());
    }

    /// A file that the catalog names. A logged one must have been [recalled](Self::recall).
    pub fn published(&self, record: FileRecord) -> Arc<DataFile> {
        let file = self.file(record);
        file.set_published(true);
        Arc::new(file)
    }

    /// Starts a file. Its name is random, so no user's text reaches a path.
    pub fn create(&self, is_logged: bool) -> Result<NewFile> {
        let name = format!("{}.parquet", uuid::Uuid::new_v4().simple());
        if !is_logged {
            self.marks.add(&name)?;
        }
        NewFile::create(self.file(FileRecord { name, bytes: 0, checksum: 0, is_logged }), &self.scratch())
    }

    fn file(&self, record: FileRecord) -> DataFile {
        let serial = self.files_opened.fetch_add(1, Ordering::Relaxed);
        let place = match record.is_logged {
            true => Place::Log(self.logged.lock().remove(&record.name).unwrap_or_default()),
            false => self.place.clone(),
        };
        DataFile::new(record, serial, place, self.marks.clone())
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// For uploads and spills. It is emptied at each start.
    pub fn scratch(&self) -> PathBuf {
        self.root.join("tessera-scratch")
    }

    pub fn empty_scratch(&self) -> Result<()> {
        if self.scratch().exists() {
            fs::remove_dir_all(self.scratch())?;
        }
        Ok(fs::create_dir(self.scratch())?)
    }

    /// The data files that the object store has, if there is one.
    pub fn remote_names(&self) -> Result<Option<HashSet<String>>> {
        if let Place::Remote(remote) = &self.place { remote.names().map(Some) } else { Ok(None) }
    }

    /// What the folder keeps when it is renamed, and no copy of it has: its inode, and when that was made.
    /// The device is left out, because its number can change from one boot to the next.
    pub fn identity(&self) -> Result<String> {
        let folder = self.root.metadata()?;
        let made = folder.created().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
        Ok(format!("{}-{}", folder.ino(), made.as_nanos()))
    }
}
