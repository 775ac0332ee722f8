//! Reads a file one column of one row group at a time.

use std::sync::Arc;

use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array, new_null_array};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::parquet::arrow::ProjectionMask;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use rayon::prelude::*;

use crate::files::DataFile;
use crate::memory::taken;
use crate::table::Table;

impl DataFile {
    pub(crate) fn footer(&self) -> Result<&ArrowReaderMetadata> {
        if let Some(footer) = self.footer.get() {
            return Ok(footer);
        }
        let load = |chunks| Ok(ArrowReaderMetadata::load(&chunks, ArrowReaderOptions::new())?);
        let footer = self.chunks(Vec::new()).and_then(load).map_err(|error| self.diagnose(error))?;
        Ok(self.footer.get_or_init(|| footer))
    }

    /// Reads some columns of one row group, in batches of at most `rows`.
    pub(crate) fn reader(&self, row_group: usize, columns: &[usize], rows: usize) -> Result<ParquetRecordBatchReader> {
        let footer = self.footer()?;
        let group =
            footer.metadata().row_groups().get(row_group).ok_or_else(|| self.damaged("a row group is missing"))?;
        let mask = ProjectionMask::roots(footer.parquet_schema(), columns.iter().copied());
        let wanted = group.columns().iter().enumerate().filter(|(leaf, _)| mask.leaf_included(*leaf));
        let ranges = wanted.map(|(_, chunk)| chunk.byte_range()).map(|(start, length)| start..start + length).collect();
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(self.chunks(ranges)?, footer.clone());
        let rows = rows.min(group.num_rows() as usize);
        Ok(builder.with_row_groups(vec![row_group]).with_projection(mask).with_batch_size(rows).build()?)
    }

    pub(crate) fn column(&self, row_group: usize, column: usize) -> Result<ArrayRef> {
        self.verify()?;
        let batch =
            self.reader(row_group, &[column], usize::MAX).and_then(|mut reader| Ok(reader.next().transpose()?));
        let batch = batch.map_err(|error| self.diagnose(error))?;
        Ok(batch.ok_or_else(|| self.damaged("a row group is empty"))?.column(0).clone())
    }
}

/// A row group of a table.
#[derive(Clone)]
pub(crate) struct RowGroup {
    pub file: Arc<DataFile>,
    /// Within the file.
    pub number: usize,
    /// Within the table.
    first_row: u64,
    pub rows: usize,
    /// Of all its columns, before compression.
    pub encoded_bytes: usize,
}

impl RowGroup {
    /// The columns of `schema`, in its types. `read` takes a column's number in the file.
    pub fn batch(&self, schema: &SchemaRef, read: impl Fn(usize) -> Result<ArrayRef>) -> Result<RecordBatch> {
        let stored = self.file.footer()?.schema();
        let columns = schema.fields().iter().map(|field| match stored.fields().find(field.name()) {
            Some((column, _)) => read(column),
            None => Ok(new_null_array(field.data_type(), self.rows)),
        });
        conformed(&columns.collect::<Result<Vec<_>>>()?, schema, self.rows)
    }
}

impl Table {
    pub(crate) fn row_groups(&self) -> Result<Vec<RowGroup>> {
        let mut groups = Vec::new();
        let mut first_row = 0;
        for file in &self.files {
            self.verify(file)?;
            for (number, group) in file.data.footer()?.metadata().row_groups().iter().enumerate() {
                let rows = group.num_rows() as usize;
                let encoded_bytes = group.total_byte_size() as usize;
                groups.push(RowGroup { file: file.data.clone(), number, first_row, rows, encoded_bytes });
                first_row += rows as u64;
            }
        }
        Ok(groups)
    }

    /// Some columns of about this share of the rows. The same rows give the same sample.
    pub fn sample(&self, columns: &SchemaRef, share: f64) -> Result<RecordBatch> {
        let of_group = |group: &RowGroup| {
            let is_drawn = |row: &u32| is_drawn(group.first_row + u64::from(*row), share);
            let drawn = UInt32Array::from_iter_values((0..group.rows as u32).filter(is_drawn));
            let thinned = RowGroup { rows: drawn.len(), ..group.clone() };
            thinned.batch(columns, |column| taken(&group.file.column(group.number, column)?, &drawn))
        };
        Ok(concat_batches(columns, &self.row_groups()?.par_iter().map(of_group).collect::<Result<Vec<_>>>()?)?)
    }
}

fn is_drawn(row: u64, share: f64) -> bool {
    // The generator adds a constant to its state, so neighbouring seeds must first be spread.
    fastrand::Rng::with_seed(row.wrapping_mul(0x9E37_79B9_7F4A_7C15)).f64() < share
}
