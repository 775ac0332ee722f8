//! Unpacks gzip, zstd and zip, and tells formats apart by their first bytes.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;

use base::error::{Kind, Result};
use bytesize::ByteSize;
use itertools::Itertools;
use tempfile::{NamedTempFile, TempPath};

use super::{Format, invalid};

const MAX_UNPACKED_BYTES: u64 = 64 << 30;
/// Tables compress some 5 to 50 times. A file that grows more than this is not worth the disk.
const MAX_EXPANSION: u64 = 500;
/// Up to this size, a file may expand any number of times.
const ALWAYS_UNPACKED_BYTES: u64 = 256 << 20;

/// A scratch file, which goes with its last holder. It is not held open, since a load may have thousands.
#[derive(Clone)]
pub struct Spool(Arc<TempPath>);

impl From<TempPath> for Spool {
    fn from(path: TempPath) -> Self {
        Self(Arc::new(path))
    }
}

impl Spool {
    pub fn write(scratch: &Path, fill: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>) -> Result<Self> {
        let (file, path) = NamedTempFile::new_in(scratch)?.into_parts();
        let mut out = BufWriter::with_capacity(1 << 18, file);
        fill(&mut out)?;
        out.flush()?;
        Ok(path.into())
    }

    pub fn open(&self) -> Result<File> {
        Ok(File::open(&*self.0)?)
    }
}

pub(super) fn head(file: &mut File, bytes: u64) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    file.rewind()?;
    Read::by_ref(file).take(bytes).read_to_end(&mut head)?;
    file.rewind()?;
    Ok(head)
}

/// The most that a file of this size may unpack to.
pub(super) fn unpacked_limit(packed_bytes: u64) -> u64 {
    packed_bytes.saturating_mul(MAX_EXPANSION).clamp(ALWAYS_UNPACKED_BYTES, MAX_UNPACKED_BYTES)
}

pub(super) fn too_large_unpacked(limit: u64) -> base::error::Error {
    Kind::TooLarge
        .error(format!("the file unpacks to more than its limit of {}", ByteSize(limit)))
        .hint("Send it uncompressed.")
}

pub(super) fn decompressed(spool: Spool, scratch: &Path) -> Result<Spool> {
    let mut file = spool.open()?;
    let limit = unpacked_limit(file.metadata()?.len());
    let unpack = |name: &str, reader: &mut dyn Read| {
        Spool::write(scratch, |out| {
            let (mut buffer, mut total) = (vec![0; 1 << 18], 0);
            loop {
                base::lanes::checkpoint();
                let read = reader.read(&mut buffer).map_err(|error| broken(name, error))?;
                total += read as u64;
                match read {
                    0 => return Ok(()),
                    _ if total > limit => return Err(too_large_unpacked(limit)),
                    _ => out.write_all(&buffer[..read])?,
                }
            }
        })
    };
    match head(&mut file, 4)?[..] {
        [0x1f, 0x8b, ..] => unpack("gzip", &mut flate2::read::MultiGzDecoder::new(BufReader::new(file))),
        [0x28, 0xb5, 0x2f, 0xfd] => unpack("zstd", &mut zstd::Decoder::new(file)?),
        [b'P', b'K', 3, 4] => {
            let mut archive = zip::ZipArchive::new(file).map_err(|error| broken("zip or xlsx", error))?;
            match sole_entry(&archive)? {
                Some(entry) => unpack("zip", &mut archive.by_index(entry).map_err(|error| broken("zip", error))?),
                None => Ok(spool),
            }
        }
        _ => Ok(spool),
    }
}

fn broken(format: &str, error: impl std::fmt::Display) -> base::error::Error {
    invalid(format!("the {format} data is broken: {error}"))
}

/// The one file of an archive. `None` if the archive is a workbook.
fn sole_entry(archive: &zip::ZipArchive<File>) -> Result<Option<usize>> {
    let names: Vec<_> = archive.file_names().try_collect().map_err(|error| broken("zip", error))?;
    let is_hidden = |name: &str| name.split('/').any(|part| part.starts_with('.') || part == "__MACOSX");
    let files = names.iter().enumerate().filter(|(_, name)| !name.ends_with('/') && !is_hidden(name)).collect_vec();
    match files[..] {
        _ if names.iter().any(|name| name.starts_with("xl/") || name.starts_with("_rels/")) => Ok(None),
        [(entry, _)] => Ok(Some(entry)),
        _ if names.iter().any(|name| name == "content.xml") => {
            Err(invalid("this is an OpenDocument file").hint("Save it as xlsx or CSV."))
        }
        _ => {
            let some = files.iter().take(3).map(|(_, name)| super::shown(name)).join(", ");
            Err(invalid(format!("the zip archive holds {} files, such as {some}", files.len()))
                .hint("Unpack it, and load the folder or its files."))
        }
    }
}

/// Bytes that can only be one format outrank what the client said.
pub(super) fn format(file: &mut File, declared: Option<Format>) -> Result<Format> {
    match &head(file, 8)?[..] {
        [] => Err(invalid("the file is empty")),
        [b'P', b'A', b'R', b'1', next, ..] if *next < b' ' && !next.is_ascii_whitespace() => Ok(Format::Parquet),
        [b'P', b'A', b'R', b'1', ..] if ends_with(file, b"PAR1")? => Ok(Format::Parquet),
        [b'P', b'A', b'R', b'E', ..] if ends_with(file, b"PARE")? => Err(super::parquet::encrypted()),
        [b'P', b'K', 3, 4, ..] => Ok(Format::Xlsx),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Err(invalid("this is an old or encrypted Excel file").hint("Save it as xlsx or CSV."))
        }
        _ => Ok(declared.unwrap_or(Format::Unknown)),
    }
}

fn ends_with(file: &mut File, magic: &[u8; 4]) -> Result<bool> {
    let mut end = [0; 4];
    file.seek(std::io::SeekFrom::End(-4))?;
    file.read_exact(&mut end)?;
    Ok(end == *magic)
}
