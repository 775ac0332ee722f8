//! A load may widen a column or add one without writing the old files again. They are cast as they are read.

use std::sync::Arc;

use base::error::{Kind, Result};
use base::lanes::checkpoint;
use base::names::fold_case;
use datafusion::arrow::compute::can_cast_types;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};

use crate::declared::DeclaredTable;
use crate::table::{Table, TableFile};

impl TableFile {
    fn stored_type(&self, column: &str) -> Result<Option<&DataType>> {
        Ok(self.data.footer()?.plain.schema().fields().find(column).map(|(_, field)| field.data_type()))
    }

    /// The same file in a table of so many columns. Those that it lacks are NULL.
    pub fn with_width(mut self, columns: usize) -> Self {
        self.null_counts.resize(columns, self.rows);
        self
    }
}

impl Table {
    /// Whether the column has no value in any file.
    pub fn is_blank(&self, column: &str) -> bool {
        let place = self.schema.fields().find(column);
        place.is_none_or(|(place, _)| self.files.iter().all(|file| file.null_counts[place] == file.rows))
    }

    /// Whether every stored value of the column could be read as this type.
    pub fn reads_as(&self, column: &str, data_type: &DataType) -> Result<bool> {
        let alone = Arc::new(Schema::new(vec![Field::new(column, data_type.clone(), true)]));
        for file in &self.files {
            if file.stored_type(column)?.is_none_or(|stored| stored == data_type) {
                continue;
            }
            for batch in file.data.batches(&alone)? {
                checkpoint();
                match batch {
                    Err(error) if error.kind == Kind::QueryFailed => return Ok(false),
                    batch => drop(batch?),
                }
            }
        }
        Ok(true)
    }

    /// Whether some file has only NULLs in a column that has since taken a type to which there is no cast.
    pub(crate) fn has_blanks_of_another_type(&self) -> bool {
        let is_foreign = |file: &TableFile, field: &Field| match file.stored_type(field.name()) {
            Ok(Some(stored)) if stored != field.data_type() => {
                field.data_type().is_nested() || !can_cast_types(stored, field.data_type())
            }
            _ => false,
        };
        self.files.iter().any(|file| {
            let mut columns = self.schema.fields().iter().zip(&file.null_counts);
            columns.any(|(field, nulls)| *nulls == file.rows && is_foreign(file, field))
        })
    }

    /// Releases up to format 2 let an append widen a column to nanoseconds though it had years that those do not reach,
    /// after which it could not be read. These are the table's columns with such a one in microseconds.
    pub fn mended_columns(&self) -> Result<SchemaRef> {
        let mended = |field: &Arc<Field>| match field.data_type() {
            nanos @ DataType::Timestamp(TimeUnit::Nanosecond, zone)
                if !self.reads_as(&fold_case(field.name()), nanos)? =>
            {
                Ok(field.as_ref().clone().with_data_type(DataType::Timestamp(TimeUnit::Microsecond, zone.clone())))
            }
            _ => Ok(field.as_ref().clone()),
        };
        Ok(self.columns.with_fields(self.columns.fields().iter().map(mended).collect::<Result<_>>()?))
    }
}
