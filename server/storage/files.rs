//! The life of each data file.
//!
//! A file is written once and synced. It is deleted when its last holder lets go, unless the
//! catalog names it. So a failed write cleans up after itself, and a running query keeps its files.
//! Whenever the catalog does not name it, it has a mark, by which the next start may delete it.
//!
//! A *logged* file is small, and stays in memory. The commit that names it puts its bytes into the catalog.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use base::error::{Error, Kind, Result};
use bytes::Bytes;
use datafusion::execution::object_store::ObjectStoreUrl;
use object_store::ObjectMeta;
use parking_lot::Mutex;

use crate::columns::Footer;
use crate::file_record::{self, FileRecord, is_absence};
use crate::marks::Marks;
use crate::remote::Remote;

/// Where data files are kept.
#[derive(Debug, Clone)]
pub(crate) enum Place {
    Local(PathBuf),
    Remote(Remote),
    Log(Bytes),
}

impl Place {
    /// What cannot be removed now keeps its mark, and is swept at the next start.
    pub fn remove(&self, name: &str, marks: &Marks) {
        let own = name.to_owned();
        let marks = marks.clone();
        let then = move |outcome: Result<()>| match outcome {
            Ok(()) => marks.remove(&own),
            Err(error) => {
                tracing::warn!("{}/{own} was not removed, and will be at a later start: {error}", DataFile::FOLDER)
            }
        };
        match self {
            Self::Log(_) => {}
            Self::Remote(remote) => remote.remove(name, then),
            Self::Local(folder) => then(match fs::remove_file(folder.join(name)) {
                Err(error) if !is_absence(&error) => Err(error.into()),
                _ => Ok(()),
            }),
        }
    }
}

#[derive(Debug)]
pub struct DataFile {
    pub record: FileRecord,
    /// Tells files apart within one run, more cheaply than their names.
    pub serial: u64,
    pub(crate) place: Place,
    marks: Marks,
    published: AtomicBool,
    damage_seen: OnceLock<Error>,
    /// The modification time at which the checksum last matched. In a store, any time once it is verified.
    verified: Mutex<Option<SystemTime>>,
    pub(crate) footer: OnceLock<Footer>,
}

impl DataFile {
    pub const FOLDER: &str = file_record::FOLDER;

    pub(crate) fn new(record: FileRecord, serial: u64, place: Place, marks: Marks) -> Self {
        Self {
            record,
            serial,
            place,
            marks,
            damage_seen: OnceLock::new(),
            published: AtomicBool::new(false),
            verified: Mutex::new(None),
            footer: OnceLock::new(),
        }
    }

    pub fn is_logged(&self) -> bool {
        self.record.is_logged
    }

    pub fn logged_bytes(&self) -> Option<&[u8]> {
        if let Place::Log(bytes) = &self.place { Some(bytes) } else { None }
    }

    /// Whether the file outlives its holders.
    pub fn set_published(&self, published: bool) {
        self.published.store(published, Ordering::Release);
    }

    /// Whether a start may delete the file if the catalog does not name it. A mark that cannot be made,
    /// on a full disk, must not keep a table from being dropped.
    pub fn set_disposable(&self, disposable: bool) {
        match disposable {
            _ if self.is_logged() => {}
            true => drop(self.marks.add(&self.record.name)),
            false => self.marks.remove(&self.record.name),
        }
    }

    /// The file as DataFusion finds it.
    pub(crate) fn object(&self) -> Result<(ObjectStoreUrl, ObjectMeta)> {
        let (store, location) = match &self.place {
            Place::Log(_) => return Err(Kind::Internal.error("a logged file has no location")),
            Place::Remote(remote) => (remote.bucket.clone(), remote.key(&self.record.name)),
            Place::Local(folder) => {
                let location = object_store::path::Path::from_absolute_path(folder.join(&self.record.name));
                (ObjectStoreUrl::local_filesystem(), location.map_err(|error| Kind::Storage.error(error))?)
            }
        };
        let size = self.record.bytes;
        Ok((store, ObjectMeta { location, size, last_modified: Default::default(), e_tag: None, version: None }))
    }

    /// Checks a file on disk against its checksum: on first use, and again whenever it has been touched.
    /// For one in a store, it makes sure that each later read can be checked.
    pub fn verify(&self) -> Result<()> {
        let mut verified = self.verified.lock();
        let time = match &self.place {
            Place::Remote(_) | Place::Log(_) if verified.is_some() => return Ok(()),
            Place::Log(bytes) if crc32fast::hash(bytes) == self.record.checksum => SystemTime::now(),
            Place::Log(_) => return Err(self.damaged("its checksum in the catalog's log does not match")),
            Place::Remote(remote) => remote.verify(&self.record).map(|()| SystemTime::now())?,
            Place::Local(folder) => {
                let path = folder.join(&self.record.name);
                let metadata = fs::metadata(&path).map_err(|error| self.record.unreadable(error))?;
                self.record.check_size(metadata.len())?;
                if *verified != Some(metadata.modified()?) {
                    self.record.verify_copy(&path)?;
                }
                metadata.modified()?
            }
        };
        *verified = Some(time);
        Ok(())
    }

    /// The cause of a read that failed: damage if the file has some, and otherwise the error as it is.
    pub(crate) fn diagnose(&self, error: Error) -> Error {
        let error = match &self.place {
            Place::Local(folder) if error.kind != Kind::Busy => {
                let damage = self.record.verify_copy(&folder.join(&self.record.name)).err();
                damage.filter(|damage| damage.kind == Kind::Damaged).unwrap_or(error)
            }
            _ => error,
        };
        if error.kind == Kind::Damaged {
            self.damage_seen.get_or_init(|| error.clone());
        }
        error
    }

    /// Damage that a read has met, or that [`Self::verify`] finds.
    pub fn damage(&self) -> Option<Error> {
        self.damage_seen.get().cloned().or_else(|| self.verify().err().filter(|error| error.kind == Kind::Damaged))
    }

    pub(crate) fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        self.record.damaged(cause)
    }
}

impl Drop for DataFile {
    fn drop(&mut self) {
        if !*self.published.get_mut() {
            self.place.remove(&self.record.name, &self.marks);
        }
    }
}

pub struct NewFile {
    out: Out,
    checksum: crc32fast::Hasher,
    file: DataFile,
}

enum Out {
    Log(Vec<u8>),
    /// It is written in a folder of its own if it is bound for a store.
    Disk {
        writer: BufWriter<File>,
        path: PathBuf,
        _draft: Option<tempfile::TempDir>,
    },
}

impl NewFile {
    pub(crate) fn create(file: DataFile, scratch: &Path) -> Result<Self> {
        let on_disk = |path: PathBuf, _draft| {
            File::create_new(&path).map(|own| Out::Disk {
                writer: BufWriter::with_capacity(1 << 18, own),
                path,
                _draft,
            })
        };
        let out = match &file.place {
            Place::Log(_) => Out::Log(Vec::new()),
            Place::Local(folder) => on_disk(folder.join(&file.record.name), None)?,
            Place::Remote(_) => {
                let draft = tempfile::TempDir::new_in(scratch)?;
                on_disk(draft.path().join(&file.record.name), Some(draft))?
            }
        };
        Ok(Self { out, checksum: crc32fast::Hasher::new(), file })
    }

    pub(crate) fn serial(&self) -> u64 {
        self.file.serial
    }

    pub(crate) fn is_logged(&self) -> bool {
        self.file.is_logged()
    }

    /// Syncs the file and its name to disk, or uploads it, unless it is for the log.
    pub fn finish(mut self) -> Result<Arc<DataFile>> {
        self.flush()?;
        self.file.record.checksum = self.checksum.finalize();
        let written = match self.out {
            Out::Log(bytes) => {
                self.file.place = Place::Log(bytes.into());
                SystemTime::now()
            }
            Out::Disk { writer, path, _draft } => {
                if let Place::Remote(remote) = &self.file.place {
                    // An object that lost its mark to a power cut would pass for another catalog's.
                    self.file.marks.sync()?;
                    remote.upload(&self.file.record, &path)?;
                } else {
                    writer.get_ref().sync_all()?;
                    path.parent().into_iter().try_for_each(|folder| File::open(folder)?.sync_all())?;
                }
                writer.get_ref().metadata()?.modified()?
            }
        };
        *self.file.verified.get_mut() = Some(written);
        Ok(Arc::new(self.file))
    }

    fn out(&mut self) -> &mut dyn Write {
        match &mut self.out {
            Out::Log(bytes) => bytes,
            Out::Disk { writer, .. } => writer,
        }
    }
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out().write(bytes)?;
        self.checksum.update(&bytes[..written]);
        self.file.record.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out().flush()
    }
}
