//! The data folder: its lock, and the life of each data file.
//!
//! A file is written once and synced. It is deleted when its last holder lets go, unless the
//! catalog names it. So a failed write cleans up after itself, and a running query keeps its files.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderMetadata;
use object_store::ObjectMeta;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::remote::Remote;
use crate::error::{Error, Kind, Result};

/// Where data files are kept.
#[derive(Debug, Clone)]
pub(super) enum Place {
    Local(PathBuf),
    Remote(Remote),
}

pub struct Store {
    root: PathBuf,
    place: Place,
    /// Held for the life of the server. The system releases it however the process ends.
    _lock: File,
    files_opened: AtomicU64,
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
                root,
                _lock: lock,
                files_opened: AtomicU64::new(0),
            }),
            Err(TryLockError::Error(error)) => Err(unusable(error)),
            Err(TryLockError::WouldBlock) => Err(Kind::Conflict
                .error(format!("the data folder {} is in use by another server", root.display()))
                .hint("Stop that server, or choose another folder with --data.")),
        }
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

    /// Removes the data files that an interrupted run left, which nothing names.
    pub fn sweep(&self, named: &HashSet<&str>) -> Result<()> {
        let names = self.names()?;
        names.iter().filter(|name| !named.contains(name.as_str())).for_each(|name| self.place.remove(name));
        Ok(File::open(&self.root)?.sync_all()?)
    }

    /// Of the data files that are there.
    fn names(&self) -> Result<Vec<String>> {
        let mut names = match &self.place {
            Place::Remote(remote) => remote.names()?,
            Place::Local(folder) => {
                fs::create_dir_all(folder)?;
                let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
                fs::read_dir(folder)?.map(|entry| entry.map(name)).collect::<Result<_, _>>()?
            }
        };
        names.retain(|name| is_data_file_name(name));
        Ok(names)
    }

    /// Copies the files from disk. Without any, it still fails if the store cannot be reached.
    pub fn copy_to(&self, remote: &Remote) -> Result<()> {
        remote.names()?;
        self.names()?.iter().try_for_each(|name| remote.upload(name, &self.root.join(DataFile::FOLDER).join(name)))
    }

    /// Removes the files from disk, which the store must have by now.
    pub fn switch_to(&mut self, remote: Remote) -> Result<()> {
        self.sweep(&HashSet::new())?;
        self.place = Place::Remote(remote);
        Ok(())
    }

    /// A file that the catalog names.
    pub fn published(&self, record: FileRecord) -> Arc<DataFile> {
        let file = self.file(record);
        file.set_published(true);
        Arc::new(file)
    }

    /// Starts a file. Its name is random, so no user's text reaches a path.
    pub fn create(&self) -> Result<NewFile> {
        let name = format!("{}.parquet", uuid::Uuid::new_v4().simple());
        let file = self.file(FileRecord { name, bytes: 0, checksum: 0 });
        let (path, _draft) = match &self.place {
            Place::Local(folder) => (folder.join(&file.record.name), None),
            Place::Remote(_) => {
                let draft = tempfile::TempDir::new_in(self.scratch())?;
                (draft.path().join(&file.record.name), Some(draft))
            }
        };
        let out = BufWriter::with_capacity(1 << 18, File::create_new(&path)?);
        Ok(NewFile { out, path, _draft, checksum: crc32fast::Hasher::new(), file })
    }

    fn file(&self, record: FileRecord) -> DataFile {
        let serial = self.files_opened.fetch_add(1, Ordering::Relaxed);
        DataFile {
            record,
            serial,
            place: self.place.clone(),
            published: AtomicBool::new(false),
            verified: Mutex::new(None),
            footer: OnceLock::new(),
        }
    }
}

impl Place {
    /// What cannot be removed now is swept at the next start.
    fn remove(&self, name: &str) {
        match self {
            Self::Local(folder) => drop(fs::remove_file(folder.join(name))),
            Self::Remote(remote) => remote.remove(name),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FileRecord {
    pub name: String,
    pub bytes: u64,
    /// CRC-32 of the whole file.
    pub checksum: u32,
}

impl FileRecord {
    pub fn verify_copy(&self, path: &Path) -> Result<()> {
        if checksum(path)? == self.checksum { Ok(()) } else { Err(self.damaged("its checksum does not match")) }
    }

    fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        Kind::Damaged.error(format!("the file {}/{} is damaged: {cause}", DataFile::FOLDER, self.name))
    }
}

#[derive(Debug)]
pub struct DataFile {
    pub record: FileRecord,
    /// Tells files apart within one run, more cheaply than their names.
    pub(super) serial: u64,
    pub(super) place: Place,
    published: AtomicBool,
    /// The modification time at which the checksum last matched. In a store, any time once the size has.
    verified: Mutex<Option<SystemTime>>,
    pub(super) footer: OnceLock<ArrowReaderMetadata>,
}

impl DataFile {
    pub const FOLDER: &str = "files";

    pub fn set_published(&self, published: bool) {
        self.published.store(published, Ordering::Release);
    }

    /// The file as DataFusion finds it.
    pub(super) fn object(&self) -> Result<(ObjectStoreUrl, ObjectMeta)> {
        let (store, location) = match &self.place {
            Place::Remote(remote) => (remote.bucket.clone(), remote.key(&self.record.name)),
            Place::Local(folder) => {
                let location = object_store::path::Path::from_absolute_path(folder.join(&self.record.name));
                (ObjectStoreUrl::local_filesystem(), location.map_err(|error| Kind::Storage.error(error))?)
            }
        };
        let size = self.record.bytes;
        Ok((store, ObjectMeta { location, size, last_modified: Default::default(), e_tag: None, version: None }))
    }

    /// Checks the file against its checksum: on first use, and again whenever it has been touched.
    /// A store keeps checksums of its own, and is only asked for the size.
    pub fn verify(&self) -> Result<()> {
        let check_size = |bytes: u64| match bytes == self.record.bytes {
            true => Ok(()),
            false => Err(self.damaged(format!("it has {bytes} bytes instead of {}", self.record.bytes))),
        };
        let path = match &self.place {
            Place::Local(folder) => folder.join(&self.record.name),
            Place::Remote(_) if self.verified.lock().is_some() => return Ok(()),
            Place::Remote(remote) => {
                check_size(remote.size(&self.record.name)?.ok_or_else(|| self.damaged("the store does not have it"))?)?;
                *self.verified.lock() = Some(SystemTime::now());
                return Ok(());
            }
        };
        let (metadata, mut verified) =
            (fs::metadata(&path).map_err(|error| self.damaged(error))?, self.verified.lock());
        check_size(metadata.len())?;
        if *verified != Some(metadata.modified()?) {
            self.record.verify_copy(&path)?;
            *verified = Some(metadata.modified()?);
        }
        Ok(())
    }

    pub(super) fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        self.record.damaged(cause)
    }
}

impl Drop for DataFile {
    fn drop(&mut self) {
        if !*self.published.get_mut() {
            self.place.remove(&self.record.name);
        }
    }
}

/// Whether the server could have chosen this name. A user's own file is never swept.
fn is_data_file_name(name: &str) -> bool {
    name.strip_suffix(".parquet")
        .is_some_and(|stem| stem.len() == 32 && stem.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

fn checksum(path: &Path) -> io::Result<u32> {
    let (mut file, mut hasher, mut buffer) = (File::open(path)?, crc32fast::Hasher::new(), vec![0; 1 << 18]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hasher.finalize()),
            read => hasher.update(&buffer[..read]),
        }
    }
}

pub struct NewFile {
    out: BufWriter<File>,
    path: PathBuf,
    /// Where it is written, if it is bound for a store.
    _draft: Option<tempfile::TempDir>,
    checksum: crc32fast::Hasher,
    file: DataFile,
}

impl NewFile {
    pub(super) fn serial(&self) -> u64 {
        self.file.serial
    }

    /// Syncs the file and its name to disk, or uploads it.
    pub fn finish(mut self) -> Result<Arc<DataFile>> {
        self.out.flush()?;
        match &self.file.place {
            Place::Remote(remote) => remote.upload(&self.file.record.name, &self.path)?,
            Place::Local(folder) => {
                self.out.get_ref().sync_all()?;
                File::open(folder)?.sync_all()?;
            }
        }
        self.file.record.checksum = self.checksum.finalize();
        *self.file.verified.get_mut() = Some(self.out.get_ref().metadata()?.modified()?);
        Ok(Arc::new(self.file))
    }
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes)?;
        self.checksum.update(&bytes[..written]);
        self.file.record.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
