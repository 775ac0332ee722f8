//! Reads a table's rows a batch at a time, without those that are deleted, and numbers them so that a change can name them.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::types::conformed;
use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array, UInt64Array, new_null_array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use vector::Rows;

use crate::columns::{RowGroup, Text};
use crate::files::DataFile;
use crate::table::{Table, TableFile};

/// The extra column of [`Table::numbered`]: the place of a row's file, and in the low 32 bits its place there. No
/// user's name has capitals.
pub const ROW_NUMBER: &str = "ROW_NUMBER";
const BATCH_ROWS: usize = 8_192;

impl DataFile {
    /// All of its rows, with the columns of `schema` in its types. Other columns are skipped.
    pub fn batches(self: &Arc<Self>, schema: &SchemaRef) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        self.verify()?;
        let (file, schema) = (self.clone(), schema.clone());
        let of_group = move |number| RowGroup::of(&file, 0, number)?.batches(&schema);
        Ok((0..self.footer()?.starts.len()).map(of_group).flatten_ok().map(Result::flatten))
    }
}

impl RowGroup {
    pub(crate) fn batches(&self, schema: &SchemaRef) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let stored = self.file.footer()?.plain.schema().fields();
        let wanted = stored.iter().positions(|field| schema.fields().find(field.name()).is_some()).collect_vec();
        let reader = self.file.reader(self.number, &wanted, BATCH_ROWS, Text::Plain);
        let (group, schema, mut next) = (self.clone(), schema.clone(), 0);
        Ok(reader.map_err(|error| self.file.diagnose(error))?.map(move |batch| {
            let batch = batch?;
            let rows = next..next + batch.num_rows();
            next = rows.end;
            let live = match group.live(rows.clone()) {
                Rows::List(live) => Some(live.iter().map(|row| row - rows.start as u32).collect::<UInt32Array>()),
                Rows::Range(_) => None,
            };
            let column = |field: &FieldRef| {
                let all = match batch.column_by_name(field.name()) {
                    Some(stored) => stored.clone(),
                    None if field.name() == ROW_NUMBER => group.row_numbers(rows.clone()),
                    None => new_null_array(field.data_type(), rows.len()),
                };
                Ok(live.as_ref().map(|live| take(&all, live, None)).transpose()?.unwrap_or(all))
            };
            let columns = schema.fields().iter().map(column).collect::<Result<Vec<_>>>()?;
            conformed(&columns, &schema, live.map_or(rows.len(), |live| live.len()))
        }))
    }

    pub(crate) fn row_numbers(&self, rows: std::ops::Range<usize>) -> ArrayRef {
        Arc::new(UInt64Array::from_iter_values(rows.map(|row| self.first_number + row as u64)))
    }
}

impl Table {
    pub(crate) fn verify(&self, file: &TableFile) -> Result<()> {
        file.data.verify().map_err(|error| match error.context(format!("table \"{}\"", self.name)) {
            error if error.kind == Kind::Damaged => error.hint("Restore it from a backup, or replace the table."),
            error => error,
        })
    }

    /// The table with one more column, [`ROW_NUMBER`].
    pub fn numbered(&self) -> Self {
        let number = Arc::new(Field::new(ROW_NUMBER, DataType::UInt64, true));
        let with_number =
            |schema: &Schema| Arc::new(Schema::new(schema.fields().iter().chain([&number]).cloned().collect_vec()));
        Self {
            schema: with_number(&self.schema),
            rows: self.rows,
            summaries: self.summaries.clone(),
            ..self.with_columns(with_number(&self.columns), self.files.clone())
        }
    }

    /// For a table that DataFusion's own reader would misread.
    pub(crate) fn scan_row_groups(
        &self,
        schema: SchemaRef,
        cores: usize,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        let groups = self.all_row_groups()?;
        let count = cores.min(groups.len()).max(1);
        let partition = |first| -> Arc<dyn PartitionStream> {
            let groups = groups.iter().skip(first).step_by(count).cloned().collect();
            Arc::new(Partition { groups, schema: schema.clone() })
        };
        Ok(Arc::new(StreamingTableExec::try_new(
            schema.clone(),
            (0..count).map(partition).collect(),
            None,
            [],
            false,
            None,
        )?))
    }
}

#[derive(Debug)]
struct Partition {
    groups: Vec<RowGroup>,
    schema: SchemaRef,
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = self.schema.clone();
        let groups = stream::iter(self.groups.clone()).map(move |group| group.batches(&schema).map(stream::iter));
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), groups.try_flatten().err_into()))
    }
}
