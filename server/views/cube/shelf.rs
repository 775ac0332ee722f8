//! Rows that wait for a later step, in numbered bins: in memory while there is room, else on disk.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;

use crate::error::{Kind, Result};
use crate::sql::Engine;
use crate::storage::taken;

/// The memory and the spill file that the shelves of one build share.
pub(super) struct Room {
    engine: Arc<Engine>,
    memory: MemoryReservation,
    folder: PathBuf,
    /// The file and its length. It has no name, so it goes with its last holder.
    spill: Mutex<Option<(Arc<File>, u64)>>,
}

enum Shelved {
    Held { rows: RecordBatch, _memory: MemoryReservation },
    Spilt { file: Arc<File>, offset: u64, bytes: usize },
}

impl Room {
    pub fn new(engine: Arc<Engine>, folder: PathBuf) -> Self {
        Self { memory: engine.reservation("building views"), engine, folder, spill: Mutex::default() }
    }

    pub fn reservation(&self) -> MemoryReservation {
        self.memory.new_empty()
    }

    fn keep(&self, rows: RecordBatch) -> Result<Shelved> {
        let (bytes, memory) = (rows.get_array_memory_size(), self.reservation());
        // The other half is for the partitions in hand, and for queries.
        if self.engine.memory_in_use() + bytes <= self.engine.memory_limit() / 2 && memory.try_grow(bytes).is_ok() {
            return Ok(Shelved::Held { rows, _memory: memory });
        }
        let mut writer = StreamWriter::try_new(Vec::with_capacity(bytes), rows.schema_ref())?;
        writer.write(&rows)?;
        let encoded = writer.into_inner()?;
        let (file, offset) = self.spill_space(encoded.len() as u64)?;
        file.write_all_at(&encoded, offset)?;
        Ok(Shelved::Spilt { file, offset, bytes: encoded.len() })
    }

    fn spill_space(&self, bytes: u64) -> Result<(Arc<File>, u64)> {
        let mut spill = self.spill.lock();
        let (file, length) = match &mut *spill {
            Some(open) => open,
            none => none.insert((Arc::new(tempfile::tempfile_in(&self.folder)?), 0)),
        };
        *length += bytes;
        Ok((file.clone(), *length - bytes))
    }
}

impl Shelved {
    fn rows(self) -> Result<RecordBatch> {
        match self {
            Self::Held { rows, .. } => Ok(rows),
            Self::Spilt { file, offset, bytes } => {
                let mut encoded = vec![0; bytes];
                file.read_exact_at(&mut encoded, offset)?;
                let rows = StreamReader::try_new(&encoded[..], None)?.next().transpose()?;
                rows.ok_or_else(|| Kind::Internal.error("rows that were spilt are missing"))
            }
        }
    }
}

pub(super) struct Shelf(Vec<Mutex<Bin>>);

#[derive(Default)]
struct Bin {
    batches: Vec<Shelved>,
    rows: usize,
}

impl Shelf {
    pub fn new(bins: usize) -> Self {
        Self((0..bins).map(|_| Mutex::default()).collect())
    }

    pub fn bins(&self) -> usize {
        self.0.len()
    }

    pub fn rows(&self, bin: usize) -> usize {
        self.0[bin].lock().rows
    }

    /// Puts each row into the bin that is given for it.
    pub fn scatter(&self, rows: &RecordBatch, bins: &[u32], room: &Room) -> Result<()> {
        let mut members = vec![Vec::with_capacity(bins.len() / self.bins() * 9 / 8); self.bins()];
        (0..).zip(bins).for_each(|(row, &bin)| members[bin as usize].push(row));
        members.into_iter().enumerate().try_for_each(|(bin, members)| self.put(bin, rows, members, room))
    }

    /// Puts the rows with these numbers into one bin.
    pub fn put(&self, bin: usize, rows: &RecordBatch, members: Vec<u32>, room: &Room) -> Result<()> {
        if members.is_empty() {
            return Ok(());
        }
        let members = UInt32Array::from(members);
        let columns = rows.columns().iter().map(|column| taken(column, &members));
        let shelved = room.keep(RecordBatch::try_new(rows.schema(), columns.collect::<Result<_>>()?)?)?;
        let mut bin = self.0[bin].lock();
        bin.batches.push(shelved);
        bin.rows += members.len();
        Ok(())
    }

    /// Empties a bin. Each batch gives its memory back as it is handed over.
    pub fn take(&self, bin: usize) -> impl Iterator<Item = Result<RecordBatch>> {
        std::mem::take(&mut *self.0[bin].lock()).batches.into_iter().map(Shelved::rows)
    }
}
