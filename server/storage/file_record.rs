//! What the catalog knows of a data file, and the check of a copy against it.

use std::fs::File;
use std::io;
use std::path::Path;

use base::error::{Error, Kind, Result};
use serde::{Deserialize, Serialize};

use crate::checksums::BlockChecksums;

pub(crate) const FOLDER: &str = "files";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FileRecord {
    pub name: String,
    pub bytes: u64,
    /// CRC-32 of the whole file.
    pub checksum: u32,
    /// Whether its bytes are in the catalog's log, and in no file of its name.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_logged: bool,
}

impl FileRecord {
    /// Checks a file on disk that should be this one.
    pub fn verify_copy(&self, path: &Path) -> Result<BlockChecksums> {
        let file = File::open(path).map_err(|error| self.unreadable(error))?;
        self.check_size(file.metadata()?.len())?;
        let blocks = BlockChecksums::of(file, self.bytes)?;
        if blocks.of_whole() == self.checksum { Ok(blocks) } else { Err(self.damaged("its checksum does not match")) }
    }

    pub(crate) fn check_size(&self, bytes: u64) -> Result<()> {
        if bytes == self.bytes {
            Ok(())
        } else {
            Err(self.damaged(format!("it has {bytes} bytes instead of {}", self.bytes)))
        }
    }

    /// Only its absence is the file's fault.
    pub(crate) fn unreadable(&self, error: io::Error) -> Error {
        if is_absence(&error) { self.damaged(error) } else { error.into() }
    }

    pub(crate) fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        damaged(&self.name, cause)
    }
}

pub(crate) fn damaged(name: &str, cause: impl std::fmt::Display) -> Error {
    Kind::Damaged.error(format!("the file {FOLDER}/{name} is damaged: {cause}"))
}

pub(crate) fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// Whether the server could have chosen this name. A user's own file is never swept.
pub(crate) fn is_data_file_name(name: &str) -> bool {
    name.strip_suffix(".parquet")
        .is_some_and(|stem| stem.len() == 32 && stem.bytes().all(|byte| byte.is_ascii_hexdigit()))
}
