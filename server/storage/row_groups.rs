//! Writes one Parquet file from many threads, each of which encodes whole row groups.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::arrow::arrow_writer::{ArrowRowGroupWriterFactory, compute_leaves};
use datafusion::parquet::file::properties::WriterPropertiesBuilder;
use datafusion::parquet::file::writer::SerializedFileWriter;
use parking_lot::Mutex;

use crate::cache::ColumnCache;
use crate::columns::compact_vector;
use crate::files::{DataFile, NewFile};
use crate::writer::fitted;

pub struct RowGroupWriter {
    file: Mutex<SerializedFileWriter<NewFile>>,
    encoders: ArrowRowGroupWriterFactory,
    serial: u64,
}

impl RowGroupWriter {
    pub fn new(file: NewFile, schema: SchemaRef, properties: WriterPropertiesBuilder) -> Result<Self> {
        let (serial, properties) = (file.serial(), fitted(properties, &file));
        let (file, encoders) = ArrowWriter::try_new(file, schema, Some(properties))?.into_serialized_writer()?;
        Ok(Self { file: Mutex::new(file), encoders, serial })
    }

    /// Writes the rows as one row group, leaves them in the cache, and returns the group's number.
    pub fn append(&self, rows: &RecordBatch, cache: &ColumnCache) -> Result<usize> {
        // The encoders need the group's number only to encrypt it.
        let mut columns = self.encoders.create_column_writers(0)?.into_iter();
        let mut chunks = Vec::new();
        for (field, array) in rows.schema_ref().fields().iter().zip(rows.columns()) {
            for (leaf, mut column) in compute_leaves(field, array)?.iter().zip(&mut columns) {
                column.write(leaf)?;
                chunks.push(column.close()?);
            }
        }
        let mut file = self.file.lock();
        let number = file.flushed_row_groups().len();
        let mut row_group = file.next_row_group()?;
        chunks.into_iter().try_for_each(|chunk| chunk.append_to_row_group(&mut row_group))?;
        row_group.close()?;
        drop(file);
        for (column, values) in rows.columns().iter().enumerate() {
            cache.insert((self.serial, number, column), compact_vector(values.clone(), values.data_type())?);
        }
        Ok(number)
    }

    pub fn finish(self) -> Result<Arc<DataFile>> {
        self.file.into_inner().into_inner()?.finish()
    }
}
