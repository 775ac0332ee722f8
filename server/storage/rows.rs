//! Reads a table's rows in their stored order, so that a change can name them by number.

use std::sync::Arc;

use base::error::{Kind, Result};
use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions, UInt64Array};
use datafusion::arrow::compute::{cast, filter_record_batch, not};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::project_schema;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use itertools::{Either, Itertools};
use roaring::RoaringTreemap;

use crate::columns::Text;
use crate::files::DataFile;
use crate::store::Store;
use crate::table::{Table, TableFile};
use crate::writer::TableWriter;

/// The extra column of [`Table::numbered`]. No user's name holds a control character.
pub const ROW_NUMBER: &str = "ROW_NUMBER";
const BATCH_ROWS: usize = 8_192;
const SMALL_ROWS: u64 = 65_536;
const MOST_SMALL_FILES: usize = 16;

impl DataFile {
    /// The file's batches, with the columns of `schema` in its types. Other columns are skipped.
    pub fn batches(self: &Arc<Self>, schema: &SchemaRef) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        self.verify()?;
        let file = self.clone();
        let footer = &self.footer()?.plain;
        let schema = schema.clone();
        let wanted = footer.schema().fields().iter().positions(|field| schema.fields().find(field.name()).is_some());
        let wanted = wanted.collect_vec();
        let reader =
            move |group| file.reader(group, &wanted, BATCH_ROWS, Text::Plain).map_err(|error| file.diagnose(error));
        let readers = (0..footer.metadata().num_row_groups()).map(reader);
        Ok(readers.flatten_ok().map(move |batch| {
            let batch = batch??;
            let column = |field: &Arc<Field>| {
                Ok(cast(batch.column(batch.schema_ref().index_of(field.name())?), field.data_type())?)
            };
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(
                schema.clone(),
                schema.fields().iter().map(column).collect::<Result<_>>()?,
                &options,
            )?)
        }))
    }
}

impl Table {
    pub(crate) fn verify(&self, file: &TableFile) -> Result<()> {
        file.data.verify().map_err(|error| match error.context(format!("table \"{}\"", self.name)) {
            error if error.kind == Kind::Damaged => error.hint("Restore it from a backup, or replace the table."),
            error => error,
        })
    }

    /// Each file, with the number of its first row.
    fn files_by_first_row(&self) -> impl Iterator<Item = (u64, &TableFile)> {
        self.files.iter().scan(0, |next, file| Some((std::mem::replace(next, *next + file.rows), file)))
    }

    /// The table with one more column, [`ROW_NUMBER`].
    pub fn numbered(&self) -> Self {
        let number = Arc::new(Field::new(ROW_NUMBER, DataType::UInt64, true));
        let with_number =
            |schema: &Schema| Arc::new(Schema::new(schema.fields().iter().chain([&number]).cloned().collect_vec()));
        Self { schema: with_number(&self.schema), ..self.with_columns(with_number(&self.columns), self.files.clone()) }
    }

    pub(crate) fn scan_numbered(
        &self,
        projection: Option<&Vec<usize>>,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        self.files.iter().try_for_each(|file| self.verify(file))?;
        let schema = project_schema(&self.schema, projection)?;
        let files = self.files.iter().map(|file| file.data.clone()).collect();
        let rows = Arc::new(NumberedRows { files, schema: schema.clone() });
        Ok(Arc::new(StreamingTableExec::try_new(schema, vec![rows], None, [], false, None)?))
    }

    /// The files of the rows that stay, and of those with these numbers. Untouched files are shared.
    pub fn split(&self, numbers: &RoaringTreemap, store: &Store) -> Result<(Vec<TableFile>, Vec<TableFile>)> {
        let mut staying = Vec::new();
        let mut leaving = Vec::new();
        let mut kept = TableWriter::new(store, &self.columns);
        let mut taken = TableWriter::new(store, &self.columns);
        for (mut next, file) in self.files_by_first_row() {
            match numbers.rank(next + file.rows - 1) - next.checked_sub(1).map_or(0, |before| numbers.rank(before)) {
                0 => staying.push(file.clone()),
                all if all == file.rows => leaving.push(file.clone()),
                _ => {
                    for batch in file.data.batches(&self.schema)? {
                        let batch = batch?;
                        let rows = next..next + batch.num_rows() as u64;
                        next = rows.end;
                        let leaves = BooleanArray::from(rows.map(|row| numbers.contains(row)).collect_vec());
                        taken.write(filter_record_batch(&batch, &leaves)?.columns())?;
                        kept.write(filter_record_batch(&batch, &not(&leaves)?)?.columns())?;
                    }
                }
            }
        }
        staying.extend(kept.finish()?);
        leaving.extend(taken.finish()?);
        Ok((staying, leaving))
    }

    pub fn has_many_small_files(&self) -> bool {
        let are_many =
            |is_counted: fn(&&TableFile) -> bool| self.files.iter().filter(is_counted).count() > MOST_SMALL_FILES;
        are_many(|file| file.rows < SMALL_ROWS) && are_many(|file| file.can_be_joined())
    }

    /// The same rows with the small files joined. One that is damaged stays as it is.
    pub fn compacted(&self, store: &Store) -> Result<Self> {
        let (small, mut files): (Vec<TableFile>, Vec<TableFile>) =
            self.files.iter().cloned().partition(TableFile::can_be_joined);
        let mut writer = TableWriter::new(store, &self.columns);
        for file in small {
            file.data.batches(&self.schema)?.try_for_each(|batch| writer.write(batch?.columns()))?;
        }
        files.extend(writer.finish()?);
        Ok(self.repacked(files))
    }
}

impl TableFile {
    fn can_be_joined(&self) -> bool {
        self.rows < SMALL_ROWS && self.fragments.is_none() && self.data.damage().is_none()
    }
}

#[derive(Debug)]
struct NumberedRows {
    files: Vec<Arc<DataFile>>,
    schema: SchemaRef,
}

impl PartitionStream for NumberedRows {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = self.schema.clone();
        let place = self.schema.index_of(ROW_NUMBER).ok();
        let stored = Arc::new(Schema::new(
            schema.fields().iter().filter(|field| field.name() != ROW_NUMBER).cloned().collect_vec(),
        ));
        let of_file = move |file: Arc<DataFile>| match file.batches(&stored) {
            Ok(batches) => Either::Left(batches),
            Err(error) => Either::Right(std::iter::once(Err(error))),
        };
        let mut next = 0;
        let batches = self.files.clone().into_iter().flat_map(of_file).map(move |batch| {
            let (_, mut columns, rows) = batch?.into_parts();
            if let Some(place) = place {
                columns.insert(place, Arc::new(UInt64Array::from_iter_values(next..next + rows as u64)) as ArrayRef);
            }
            next += rows as u64;
            Ok(RecordBatch::try_new_with_options(
                schema.clone(),
                columns,
                &RecordBatchOptions::new().with_row_count(Some(rows)),
            )?)
        });
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), futures::stream::iter(batches)))
    }
}
