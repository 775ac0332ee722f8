//! Fits a file's columns to the table that they are appended to. No stored value may change by it.

use std::sync::Arc;

use base::error::Result;
use base::names::fold_case;
use base::types::type_name;
use datafusion::arrow::array::{Array, ArrayRef, new_null_array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use storage::{Table, storable_type};

use super::columns::MAX_COLUMNS;
use super::invalid;
use super::widening::{other_fields, widened};

/// Where a file's columns go in a table.
pub struct Placement {
    /// The table's columns after the load.
    pub columns: SchemaRef,
    /// For each of them, the file's column.
    sources: Vec<Option<usize>>,
    /// The exact columns that become floats. That is safe only if their values are short enough.
    pub becoming_floats: Vec<usize>,
}

impl Placement {
    /// The file's columns that the table lacks are added to it.
    pub(super) fn new(file: &[Field], table: Option<&Table>, warnings: &mut Vec<String>) -> Result<Self> {
        let source_of = |name: &str| file.iter().position(|field| fold_case(field.name()) == fold_case(name));
        let (mut fields, mut sources, mut becoming_floats) = (Vec::new(), Vec::new(), Vec::new());
        for (table, stored) in table.iter().flat_map(|table| table.columns.fields().iter().map(move |own| (table, own)))
        {
            let (name, old, source) = (stored.name(), stored.data_type(), source_of(stored.name()));
            let new = match source {
                Some(source) => type_after(table, stored, file[source].data_type(), warnings)?,
                None => {
                    warnings.push(format!("the file has no column \"{name}\"; it is NULL in the new rows"));
                    old.clone()
                }
            };
            if type_name(&new) != type_name(old) {
                warnings.push(format!("column \"{name}\" changed from {} to {}", type_name(old), type_name(&new)));
            }
            becoming_floats
                .extend((new.is_floating() && (old.is_integer() || old.is_decimal())).then_some(fields.len()));
            fields.push(stored.as_ref().clone().with_data_type(new));
            sources.push(source);
        }
        let placed: foldhash::HashSet<usize> = sources.iter().flatten().copied().collect();
        for (source, field) in file.iter().enumerate().filter(|(source, _)| !placed.contains(source)) {
            warnings.extend(
                table.map(|_| format!("the column \"{}\" was added; it is NULL in the old rows", field.name())),
            );
            fields.push(match field.data_type() {
                DataType::Null => Table::unsettled_column(field.name()),
                data_type => field.clone().with_data_type(storable_type(data_type)),
            });
            sources.push(Some(source));
        }
        if fields.len() > MAX_COLUMNS {
            return Err(invalid(format!("the table would have {} columns; it can have {MAX_COLUMNS}", fields.len())));
        }
        Ok(Self { columns: Arc::new(Schema::new(fields)), sources, becoming_floats })
    }

    /// So many rows of the file in the table's order. `column` gives one of the file's, if this part of it has that.
    pub(super) fn arrange(&self, rows: usize, column: impl Fn(usize) -> Option<ArrayRef>) -> Vec<ArrayRef> {
        let array = |(source, field): (&Option<usize>, &Arc<Field>)| {
            let values = source.and_then(&column).filter(|values| values.logical_null_count() < rows);
            values.unwrap_or_else(|| new_null_array(field.data_type(), rows))
        };
        self.sources.iter().zip(self.columns.fields()).map(array).collect()
    }
}

fn type_after(table: &Table, stored: &Field, found: &DataType, warnings: &mut Vec<String>) -> Result<DataType> {
    let (name, old, key) = (stored.name(), stored.data_type(), fold_case(stored.name()));
    // pandas writes a column without values as DOUBLE, and DuckDB as INTEGER.
    let was_a_guess = matches!(old, DataType::Float64 | DataType::Int32) && table.rows > 0 && table.is_blank(&key);
    let new = match widened(old, found) {
        _ if found.is_null() => return Ok(old.clone()),
        _ if table.settled_type(&key).is_none() => return Ok(found.clone()),
        Some(new) => new,
        None if was_a_guess => return Ok(found.clone()),
        None => {
            let types = format!("{} in the table and {} in the file", type_name(old), type_name(found));
            let error = invalid(format!("column \"{name}\" is {types}"));
            return Err(other_fields(old, found).into_iter().fold(error, |error, fields| error.hint(fields)));
        }
    };
    match new {
        _ if new == *old || new.is_numeric() || table.reads_as(&key, &new)? => Ok(new),
        DataType::Timestamp(TimeUnit::Nanosecond, zone) if table.reads_as(&key, &in_micros(&zone))? => {
            warnings.push(format!(
                "column \"{name}\": the new times were cut to microseconds, since the table has years that nanoseconds do not reach"
            ));
            Ok(in_micros(&zone))
        }
        _ => Err(invalid(format!(
            "column \"{name}\" is {} in the file, which cannot hold the table's values",
            type_name(found)
        ))),
    }
}

fn in_micros(zone: &Option<Arc<str>>) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
}
