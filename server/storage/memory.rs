//! Rows in memory: picked from an array, or as the start of a plan.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Column, DFSchema};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::{LogicalPlanBuilder, ident};

/// The plan's columns have the names and qualifiers of `schema`, and the types of the batches.
pub fn in_memory(batches: &[RecordBatch], schema: &DFSchema) -> Result<LogicalPlanBuilder> {
    // Two tables may each have a column of one name, which one batch cannot.
    let types = batches.first().map_or_else(|| schema.inner().clone(), RecordBatch::schema);
    let numbered = types
        .fields()
        .iter()
        .enumerate()
        .map(|(index, field)| Field::new(index.to_string(), field.data_type().clone(), true));
    let numbered = Arc::new(Schema::new(numbered.collect::<Vec<_>>()));
    let renumber = |batch: &RecordBatch| {
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(numbered.clone(), batch.columns().to_vec(), &options)
    };
    let table = MemTable::try_new(numbered.clone(), vec![batches.iter().map(renumber).collect::<Result<_, _>>()?])?;
    let named = schema
        .columns()
        .into_iter()
        .enumerate()
        .map(|(index, Column { relation, name, .. })| ident(index.to_string()).alias_qualified(relation, name));
    Ok(LogicalPlanBuilder::scan("rows", provider_as_source(Arc::new(table)), None)?.project(named)?)
}

/// Some rows of an array, which do not hold on to the bytes of the others.
pub fn taken(array: &ArrayRef, rows: &UInt32Array) -> Result<ArrayRef> {
    let array = take(array, rows, None)?;
    Ok(match array.data_type() {
        DataType::Utf8View => Arc::new(array.as_string_view().gc()),
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        _ => array,
    })
}
