//! One worker's part in taking a view's input and dividing it into partitions.
//!
//! Where many rows fall into each group, they are aggregated at once. Otherwise that would only
//! fill memory, and they wait as they are until their partition's turn.

use base::error::Result;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::execution::memory_pool::MemoryReservation;

use super::buffer::{BufferPool, PartitionedBuffer};
use super::hash_aggregate::Groups;
use super::node::{CACHED_GROUPS, Node};
use super::shared_scan::CodedBatch;

/// Aggregating early pays from this many rows a group, while the table stays in the processor's cache.
const REDUCTION: usize = 4;
/// Past that it is slower than partitions are, and is worth it only to spare many rows the wait.
const REDUCTION_PAST_CACHE: usize = 64;
const MOST_EARLY_GROUPS: usize = 1 << 19;
/// Rows are divided once each partition would get about this many.
const SLICE_ROWS: usize = 1_024;

pub(super) struct PartialAggregator<'a> {
    node: &'a Node,
    pool: &'a BufferPool,
    /// The bytes that it may hold.
    allowance: usize,
    memory: MemoryReservation,
    groups: Option<Groups>,
    waiting: Vec<RecordBatch>,
}

impl<'a> PartialAggregator<'a> {
    pub fn new(node: &'a Node, pool: &'a BufferPool, allowance: usize) -> Result<Self> {
        let reduction = if node.rows > (2 * CACHED_GROUPS) as f64 { REDUCTION_PAST_CACHE } else { REDUCTION };
        let is_too_fine = node.rows > MOST_EARLY_GROUPS as f64 || node.rows * reduction as f64 > node.input_rows;
        // Without an estimate, the rows are only a bound, and trying will tell.
        let groups = if is_too_fine && node.spec.rows.is_some() { None } else { Some(node.of_input.start()?) };
        Ok(Self { node, pool, allowance, memory: pool.reservation(), groups, waiting: Vec::new() })
    }

    pub fn take(&mut self, batch: &CodedBatch) -> Result<()> {
        let rows = self.node.keyed(batch)?;
        let (is_full, bytes) = match &mut self.groups {
            Some(groups) => {
                groups.take(&rows)?;
                (groups.count() > MOST_EARLY_GROUPS, groups.bytes())
            }
            None => {
                let bytes = self.memory.size() + rows.get_array_memory_size();
                self.waiting.push(rows);
                let waiting: usize = self.waiting.iter().map(RecordBatch::num_rows).sum();
                (waiting >= self.node.partitions() * SLICE_ROWS, bytes)
            }
        };
        if is_full || bytes > self.allowance || self.memory.try_resize(bytes).is_err() {
            self.flush()?;
        }
        Ok(())
    }

    /// Passes on all that it holds.
    pub fn flush(&mut self) -> Result<()> {
        if let Some(groups) = self.groups.take() {
            if groups.rows_taken >= groups.count() * REDUCTION {
                self.groups = Some(self.node.of_input.start()?);
            }
            self.divide(&groups.finish()?, &self.node.begun)?;
        }
        let waiting = concat_batches(&self.node.of_input.input, &std::mem::take(&mut self.waiting))?;
        self.divide(&waiting, &self.node.inputs)?;
        self.memory.free();
        Ok(())
    }

    fn divide(&self, rows: &RecordBatch, buffer: &PartitionedBuffer) -> Result<()> {
        buffer.scatter(rows, &self.node.keys.partitions(rows.columns(), buffer.partitions()), self.pool)
    }
}
