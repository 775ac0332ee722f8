//! Rows that wait for a later step, in numbered partitions: in memory while they fit, else on disk.

use std::path::PathBuf;
use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;
use sql::Engine;
use storage::{SpillFile, Spilled, taken};

/// The memory and the spill file that the buffers of one build share.
pub(super) struct BufferPool {
    engine: Arc<Engine>,
    memory: MemoryReservation,
    spill: SpillFile,
}

enum BufferedBatch {
    InMemory { rows: RecordBatch, _memory: MemoryReservation },
    OnDisk(Spilled),
}

impl BufferPool {
    pub fn new(engine: Arc<Engine>, folder: PathBuf) -> Self {
        Self { memory: engine.reservation("building views"), engine, spill: SpillFile::new(folder) }
    }

    pub fn reservation(&self) -> MemoryReservation {
        self.memory.new_empty()
    }

    fn keep(&self, rows: RecordBatch) -> Result<BufferedBatch> {
        let bytes = rows.get_array_memory_size();
        let memory = self.reservation();
        // The other half is for the partitions in hand, and for queries.
        if self.engine.memory_in_use() + bytes <= self.engine.memory_limit() / 2 && memory.try_grow(bytes).is_ok() {
            return Ok(BufferedBatch::InMemory { rows, _memory: memory });
        }
        self.spill.write(&rows).map(BufferedBatch::OnDisk)
    }
}

impl BufferedBatch {
    fn rows(self) -> Result<RecordBatch> {
        match self {
            Self::InMemory { rows, .. } => Ok(rows),
            Self::OnDisk(rows) => rows.read(),
        }
    }
}

pub(super) struct PartitionedBuffer(Vec<Mutex<Partition>>);

#[derive(Default)]
struct Partition {
    batches: Vec<BufferedBatch>,
    rows: usize,
}

impl PartitionedBuffer {
    pub fn new(partitions: usize) -> Self {
        Self((0..partitions).map(|_| Mutex::default()).collect())
    }

    pub fn partitions(&self) -> usize {
        self.0.len()
    }

    pub fn rows(&self, partition: usize) -> usize {
        self.0[partition].lock().rows
    }

    /// Puts each row into the partition that is given for it.
    pub fn scatter(&self, rows: &RecordBatch, partitions: &[u32], pool: &BufferPool) -> Result<()> {
        let mut members = vec![Vec::with_capacity(partitions.len() / self.partitions() * 9 / 8); self.partitions()];
        (0..).zip(partitions).for_each(|(row, &partition)| members[partition as usize].push(row));
        members.into_iter().enumerate().try_for_each(|(partition, members)| self.put(partition, rows, members, pool))
    }

    /// Puts the rows with these numbers into one partition.
    pub fn put(&self, partition: usize, rows: &RecordBatch, members: Vec<u32>, pool: &BufferPool) -> Result<()> {
        if members.is_empty() {
            return Ok(());
        }
        let members = UInt32Array::from(members);
        let columns = rows.columns().iter().map(|column| taken(column, &members));
        let buffered = pool.keep(RecordBatch::try_new(rows.schema(), columns.collect::<Result<_>>()?)?)?;
        let mut partition = self.0[partition].lock();
        partition.batches.push(buffered);
        partition.rows += members.len();
        Ok(())
    }

    /// Empties a partition. Each batch gives its memory back as it is handed over.
    pub fn take(&self, partition: usize) -> impl Iterator<Item = Result<RecordBatch>> {
        std::mem::take(&mut *self.0[partition].lock()).batches.into_iter().map(BufferedBatch::rows)
    }
}
