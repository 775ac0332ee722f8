//! Rows that are kept to be read again: in memory up to a budget, and beyond that on disk.

use std::path::PathBuf;
use std::sync::Arc;

use base::lanes::checkpoint;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use storage::{SpillFile, Spilled};

/// A session's terms for the operators that spill.
pub struct SpillSpace {
    pub folder: PathBuf,
    /// The bytes of rows that each may keep in memory.
    pub budget: usize,
}

impl SpillSpace {
    pub(super) fn of(task: &TaskContext) -> Result<Arc<Self>> {
        task.session_config().get_extension().ok_or_else(|| internal_datafusion_err!("there is nowhere to spill"))
    }

    pub(super) fn file(&self) -> Arc<SpillFile> {
        Arc::new(SpillFile::new(self.folder.clone()))
    }
}

#[derive(Clone)]
enum Part {
    Held(RecordBatch),
    Spilled(Spilled),
}

pub struct RowBuffer {
    parts: Vec<Part>,
    file: Arc<SpillFile>,
    budget: usize,
    /// Its readers hold it too.
    memory: Arc<MemoryReservation>,
    pub rows: usize,
    /// In memory and on disk.
    pub bytes: usize,
}

impl RowBuffer {
    pub fn new(task: &TaskContext) -> Result<Self> {
        let space = SpillSpace::of(task)?;
        Ok(Self { budget: space.budget, ..Self::on_disk(space.file(), task) })
    }

    /// Many buffers may share one file.
    pub(super) fn on_disk(file: Arc<SpillFile>, task: &TaskContext) -> Self {
        Self { parts: Vec::new(), file, budget: 0, memory: Arc::new(reservation(task)), rows: 0, bytes: 0 }
    }

    pub fn push(&mut self, rows: &RecordBatch) -> Result<()> {
        if rows.num_rows() == 0 {
            return Ok(());
        }
        let rows = compacted(rows)?;
        let bytes = bytes_of(rows.columns());
        (self.rows, self.bytes) = (self.rows + rows.num_rows(), self.bytes + bytes);
        let fits = self.bytes <= self.budget && self.memory.try_grow(bytes).is_ok();
        self.parts.push(if fits { Part::Held(rows) } else { Part::Spilled(self.file.write(&rows)?) });
        Ok(())
    }

    pub(super) fn is_within_budget(&self) -> bool {
        self.bytes <= self.budget
    }

    /// In the order in which they came.
    pub fn read(&self) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
        let memory = self.memory.clone();
        self.parts.clone().into_iter().map(move |part| {
            let _held = &memory;
            checkpoint();
            match part {
                Part::Held(rows) => Ok(rows),
                Part::Spilled(rows) => Ok(rows.read()?),
            }
        })
    }
}

pub(super) fn reservation(task: &TaskContext) -> MemoryReservation {
    MemoryConsumer::new("kept rows").register(task.memory_pool())
}

/// A column of views keeps alive every buffer that its source had. This one has only its own bytes.
pub(super) fn compact(column: &ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Utf8View => Arc::new(column.as_string_view().gc()),
        DataType::BinaryView => Arc::new(column.as_binary_view().gc()),
        _ => column.clone(),
    }
}

pub(super) fn compacted(rows: &RecordBatch) -> Result<RecordBatch> {
    batch(rows.schema(), rows.columns().iter().map(compact).collect(), rows.num_rows())
}

/// It may have rows without having columns.
pub(super) fn batch(schema: SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new_with_options(schema, columns, &RecordBatchOptions::new().with_row_count(Some(rows)))?)
}

/// Of compact columns, which may be slices of longer ones.
pub(super) fn bytes_of(columns: &[ArrayRef]) -> usize {
    let bytes = |column: &ArrayRef| match column.data_type() {
        DataType::Utf8View | DataType::BinaryView => column.get_buffer_memory_size(),
        _ => column.to_data().get_slice_memory_size().unwrap_or_else(|_| column.get_buffer_memory_size()),
    };
    columns.iter().map(bytes).sum()
}
