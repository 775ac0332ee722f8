//! Disk space that is held back, so that on a full disk the catalog can still record that a table is dropped.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

const BYTES: u64 = 1 << 20;

pub struct Reserve(PathBuf);

impl Reserve {
    pub(crate) fn of(folder: &Path) -> Self {
        Self(folder.join("reserve"))
    }

    /// Takes as much of it as there is room for.
    pub fn fill(&self) {
        let missing = BYTES.saturating_sub(fs::metadata(&self.0).map_or(0, |file| file.len()));
        if missing > 0 {
            // A file system may store zeros in no space at all.
            let mut noise = vec![0; missing as usize];
            fastrand::fill(&mut noise);
            let _ = File::options().create(true).append(true).open(&self.0).and_then(|mut file| file.write_all(&noise));
        }
    }

    /// Returns whether there was any.
    pub(crate) fn release(&self) -> bool {
        fs::remove_file(&self.0).is_ok()
    }
}
