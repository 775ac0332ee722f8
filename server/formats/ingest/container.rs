//! Unpacks gzip and zstd, and tells formats apart by their first bytes.

use std::fs::File;
use std::io::{BufReader, Read, Seek, Write};
use std::path::Path;

use base::error::{Kind, Result};
use bytesize::ByteSize;

use super::{Format, invalid};

const MAX_UNPACKED_BYTES: u64 = 64 << 30;
/// Tables compress some 5 to 50 times. A file that grows more than this is not worth the disk.
const MAX_EXPANSION: u64 = 500;
/// Up to this size, a file may expand any number of times.
const ALWAYS_UNPACKED_BYTES: u64 = 256 << 20;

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

pub(super) fn decompressed(mut file: File, scratch: &Path) -> Result<File> {
    let limit = unpacked_limit(file.metadata()?.len());
    let (name, mut reader): (&str, Box<dyn Read>) = match head(&mut file, 4)?[..] {
        [0x1f, 0x8b, ..] => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(BufReader::new(file)))),
        [0x28, 0xb5, 0x2f, 0xfd] => ("zstd", Box::new(zstd::Decoder::new(file)?)),
        _ => return Ok(file),
    };
    let mut unpacked = tempfile::tempfile_in(scratch)?;
    let mut buffer = vec![0; 1 << 18];
    let mut total = 0;
    loop {
        base::lanes::checkpoint();
        let read = reader.read(&mut buffer).map_err(|error| invalid(format!("the {name} data is broken: {error}")))?;
        total += read as u64;
        match read {
            0 => return Ok(unpacked),
            _ if total > limit => return Err(too_large_unpacked(limit)),
            _ => unpacked.write_all(&buffer[..read])?,
        }
    }
}

/// Bytes that can only be one format outrank what the client said.
pub(super) fn format(file: &mut File, declared: Option<Format>) -> Result<Format> {
    match &head(file, 8)?[..] {
        [] => Err(invalid("the file is empty")),
        [b'P', b'A', b'R', b'1', next, ..] if *next < b' ' && !next.is_ascii_whitespace() => Ok(Format::Parquet),
        [b'P', b'K', 3, 4, ..] => Ok(Format::Xlsx),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            Err(invalid("this is an old or encrypted Excel file").hint("Save it as xlsx or CSV."))
        }
        _ => Ok(declared.unwrap_or(Format::Unknown)),
    }
}
