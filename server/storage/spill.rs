//! Batches that wait on disk, because memory is short.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use base::error::{Kind, Result};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use parking_lot::Mutex;

/// One file for any number of batches. It is made at the first, has no name, and goes with its last holder.
pub struct SpillFile {
    folder: PathBuf,
    /// With its length.
    file: Mutex<Option<(Arc<File>, u64)>>,
}

#[derive(Clone)]
pub struct Spilled {
    file: Arc<File>,
    offset: u64,
    bytes: usize,
}

impl SpillFile {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, file: Mutex::default() }
    }

    /// Every buffer of a column of views is written, so such a column should hold only its own bytes.
    pub fn write(&self, rows: &RecordBatch) -> Result<Spilled> {
        let mut writer = StreamWriter::try_new(Vec::new(), rows.schema_ref())?;
        writer.write(rows)?;
        let encoded = writer.into_inner()?;
        let (file, offset) = self.space_for(encoded.len() as u64)?;
        file.write_all_at(&encoded, offset)?;
        Ok(Spilled { file, offset, bytes: encoded.len() })
    }

    fn space_for(&self, bytes: u64) -> Result<(Arc<File>, u64)> {
        let mut open = self.file.lock();
        let (file, length) = match &mut *open {
            Some(open) => open,
            none => none.insert((Arc::new(tempfile::tempfile_in(&self.folder)?), 0)),
        };
        *length += bytes;
        Ok((file.clone(), *length - bytes))
    }
}

impl Spilled {
    pub fn read(&self) -> Result<RecordBatch> {
        let mut encoded = vec![0; self.bytes];
        self.file.read_exact_at(&mut encoded, self.offset)?;
        let rows = StreamReader::try_new(&encoded[..], None)?.next().transpose()?;
        rows.ok_or_else(|| Kind::Internal.error("rows that were spilled are missing"))
    }
}
