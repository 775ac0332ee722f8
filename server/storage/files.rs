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

use datafusion::parquet::arrow::arrow_reader::ArrowReaderMetadata;
use object_store::ObjectMeta;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Kind, Result};

pub struct Store {
    root: PathBuf,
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
            Ok(()) => Ok(Self { root, _lock: lock, files_opened: AtomicU64::new(0) }),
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
        let files = self.root.join(DataFile::FOLDER);
        fs::create_dir_all(&files)?;
        for entry in fs::read_dir(files)? {
            let entry = entry?;
            let name = entry.file_name();
            if name.to_str().is_some_and(|name| is_data_file_name(name) && !named.contains(name)) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(File::open(&self.root)?.sync_all()?)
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
        let out = BufWriter::with_capacity(1 << 18, File::create_new(&file.path)?);
        Ok(NewFile { out, checksum: crc32fast::Hasher::new(), file })
    }

    fn file(&self, record: FileRecord) -> DataFile {
        let path = self.root.join(DataFile::FOLDER).join(&record.name);
        let serial = self.files_opened.fetch_add(1, Ordering::Relaxed);
        DataFile {
            record,
            serial,
            path,
            published: AtomicBool::new(false),
            verified: Mutex::new(None),
            footer: OnceLock::new(),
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
    path: PathBuf,
    published: AtomicBool,
    /// The modification time at which the checksum last matched.
    verified: Mutex<Option<SystemTime>>,
    pub(super) footer: OnceLock<ArrowReaderMetadata>,
}

impl DataFile {
    pub const FOLDER: &str = "files";

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn set_published(&self, published: bool) {
        self.published.store(published, Ordering::Release);
    }

    pub(super) fn object(&self) -> Result<ObjectMeta> {
        let location =
            object_store::path::Path::from_absolute_path(&self.path).map_err(|error| Kind::Storage.error(error))?;
        Ok(ObjectMeta {
            location,
            last_modified: Default::default(),
            size: self.record.bytes,
            e_tag: None,
            version: None,
        })
    }

    /// Checks the file against its checksum: on first use, and again whenever it has been touched.
    pub fn verify(&self) -> Result<()> {
        let metadata = fs::metadata(&self.path).map_err(|error| self.damaged(error))?;
        let mut verified = self.verified.lock();
        if metadata.len() != self.record.bytes {
            return Err(self.damaged(format!("it has {} bytes instead of {}", metadata.len(), self.record.bytes)));
        }
        if *verified != Some(metadata.modified()?) {
            self.record.verify_copy(&self.path)?;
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
            // What cannot be removed now is swept at the next start.
            let _ = fs::remove_file(&self.path);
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
    checksum: crc32fast::Hasher,
    file: DataFile,
}

impl NewFile {
    pub(super) fn serial(&self) -> u64 {
        self.file.serial
    }

    /// Syncs the file and its name to disk.
    pub fn finish(mut self) -> Result<Arc<DataFile>> {
        self.out.flush()?;
        self.out.get_ref().sync_all()?;
        if let Some(folder) = self.file.path.parent() {
            File::open(folder)?.sync_all()?;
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
