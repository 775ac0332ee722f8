//! A table's file while it is written. Each column is encoded by itself, so several cores can share the work.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::arrow::arrow_writer::{
    ArrowColumnChunk, ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves,
};
use datafusion::parquet::file::properties::EnabledStatistics;
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::types::ColumnPath;
use rayon::prelude::*;

use crate::encoding::without_dictionary;
use crate::files::NewFile;
use crate::statistics::Collector;
use crate::table::TableFile;
use crate::writer::{ParquetWriter, ROW_GROUP_ROWS, fitted};

const ROW_GROUP_BYTES: usize = 32 << 20;
/// Fewer rows are encoded sooner than other threads are woken.
const ROWS_WORTH_SHARING: usize = 4_096;

pub(crate) struct OpenFile {
    file: SerializedFileWriter<NewFile>,
    encoders: ArrowRowGroupWriterFactory,
    columns: Vec<Column>,
    uses_all_cores: bool,
    pub rows: u64,
    /// Those of the row group that is open.
    group_rows: usize,
}

struct Column {
    field: FieldRef,
    /// Empty between row groups.
    leaves: Vec<ArrowColumnWriter>,
    nulls: u64,
    statistics: Collector,
}

impl OpenFile {
    /// `first` are the rows that will be written first.
    pub fn new(file: NewFile, schema: &SchemaRef, first: &[RecordBatch], uses_all_cores: bool) -> Result<Self> {
        let mut properties = ParquetWriter::properties();
        for (place, field) in schema.fields().iter().enumerate() {
            let values: Vec<_> = first.iter().map(|batch| batch.column(place)).collect();
            if let Some(encoding) = without_dictionary(&values) {
                let path = ColumnPath::new(vec![field.name().clone()]);
                properties =
                    properties.set_column_dictionary_enabled(path.clone(), false).set_column_encoding(path, encoding);
            }
        }
        // Parquet's minimum and maximum leave NaN out, so a scan that trusted them would skip its rows.
        for field in schema.fields().iter().filter(|field| field.data_type().is_floating()) {
            properties = properties
                .set_column_statistics_enabled(ColumnPath::new(vec![field.name().clone()]), EnabledStatistics::None);
        }
        let properties = fitted(properties, &file);
        let (file, encoders) =
            ArrowWriter::try_new(file, schema.clone(), Some(properties))?.into_serialized_writer()?;
        let column = |field: &FieldRef| Column {
            field: field.clone(),
            leaves: Vec::new(),
            nulls: 0,
            statistics: Collector::new(field.data_type()),
        };
        let columns = schema.fields().iter().map(column).collect();
        Ok(Self { file, encoders, columns, uses_all_cores, rows: 0, group_rows: 0 })
    }

    /// How many more rows the open row group takes.
    pub fn room(&self) -> usize {
        ROW_GROUP_ROWS - self.group_rows
    }

    fn for_columns<T: Send>(&mut self, work: impl Fn(usize, &mut Column) -> Result<T> + Sync) -> Result<Vec<T>> {
        let work = |(place, column)| work(place, column);
        match self.uses_all_cores && self.group_rows >= ROWS_WORTH_SHARING {
            true => self.columns.par_iter_mut().enumerate().with_max_len(1).map(work).collect(),
            false => self.columns.iter_mut().enumerate().map(work).collect(),
        }
    }

    /// There must be [room](Self::room) for them.
    pub fn write(&mut self, batches: &[RecordBatch]) -> Result<()> {
        if self.group_rows == 0 {
            // The encoders need the group's number only to encrypt it.
            for (leaf, encoder) in self.encoders.create_column_writers(0)?.into_iter().enumerate() {
                self.columns[self.file.schema_descr().get_column_root_idx(leaf)].leaves.push(encoder);
            }
        }
        let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
        self.group_rows += rows;
        self.rows += rows as u64;
        let bytes = self.for_columns(|place, column| {
            for array in batches.iter().map(|batch| batch.column(place)) {
                for (leaf, encoder) in compute_leaves(&column.field, array)?.iter().zip(&mut column.leaves) {
                    encoder.write(leaf)?;
                }
                column.nulls += array.logical_null_count() as u64;
                column.statistics.add(array);
            }
            Ok(column.leaves.iter().map(ArrowColumnWriter::get_estimated_total_bytes).sum::<usize>())
        })?;
        if self.room() == 0 || bytes.iter().sum::<usize>() >= ROW_GROUP_BYTES { self.end_row_group() } else { Ok(()) }
    }

    pub fn end_row_group(&mut self) -> Result<()> {
        if self.group_rows == 0 {
            return Ok(());
        }
        let chunks: Vec<Vec<ArrowColumnChunk>> =
            self.for_columns(|_, column| column.leaves.drain(..).map(|leaf| Ok(leaf.close()?)).collect())?;
        self.group_rows = 0;
        let mut row_group = self.file.next_row_group()?;
        chunks.into_iter().flatten().try_for_each(|chunk| chunk.append_to_row_group(&mut row_group))?;
        Ok(row_group.close().map(drop)?)
    }

    pub fn finish(mut self) -> Result<TableFile> {
        self.end_row_group()?;
        let (null_counts, statistics): (_, Vec<_>) =
            self.columns.into_iter().map(|column| (column.nulls, column.statistics.finish())).unzip();
        let (data, statistics) = (self.file.into_inner()?.finish()?, Arc::new(statistics.into()));
        Ok(TableFile { data, rows: self.rows, deleted: None, null_counts, statistics, fragments: None })
    }
}
