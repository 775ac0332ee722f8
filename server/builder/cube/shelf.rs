//! Rows that wait for a later step, in numbered bins: in memory while there is room, else on disk.

use std::path::PathBuf;
use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;
use sql::Engine;
use storage::{SpillFile, Spilled, taken};

/// The memory and the spill file that the shelves of one build share.
pub(super) struct Room {
    engine: Arc<Engine>,
    memory: MemoryReservation,
    spill: SpillFile,
}

enum Shelved {
    Held { rows: RecordBatch, _memory: MemoryReservation },
    Spilt(Spilled),
}

impl Room {
    pub fn new(engine: Arc<Engine>, folder: PathBuf) -> Self {
        Self { memory: engine.reservation("building views"), engine, spill: SpillFile::new(folder) }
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
        self.spill.write(&rows).map(Shelved::Spilt)
    }
}

impl Shelved {
    fn rows(self) -> Result<RecordBatch> {
        match self {
            Self::Held { rows, .. } => Ok(rows),
            Self::Spilt(rows) => rows.read(),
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
