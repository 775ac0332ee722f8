//! Rows in memory: picked from an array, or as the start of a plan.

use std::sync::Arc;

use async_trait::async_trait;
use base::error::Result;
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Column, DFSchema, Statistics};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, TableType, ident};
use datafusion::physical_plan::ExecutionPlan;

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
    let table = with_row_count(Arc::new(table), batches.iter().map(RecordBatch::num_rows).sum());
    let named = schema
        .columns()
        .into_iter()
        .enumerate()
        .map(|(index, Column { relation, name, .. })| ident(index.to_string()).alias_qualified(relation, name));
    Ok(LogicalPlanBuilder::scan("rows", provider_as_source(table), None)?.project(named)?)
}

/// The same rows, of which the optimizer then knows about how many they are.
pub fn with_row_count(provider: Arc<dyn TableProvider>, rows: usize) -> Arc<dyn TableProvider> {
    Arc::new(Counted { provider, rows })
}

#[derive(Debug)]
struct Counted {
    provider: Arc<dyn TableProvider>,
    rows: usize,
}

#[async_trait]
impl TableProvider for Counted {
    fn schema(&self) -> SchemaRef {
        self.provider.schema()
    }

    fn table_type(&self) -> TableType {
        self.provider.table_type()
    }

    fn statistics(&self) -> Option<Statistics> {
        Some(Statistics::new_unknown(&self.schema()).with_num_rows(Precision::Inexact(self.rows)))
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        self.provider.scan(session, projection, filters, limit).await
    }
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

/// A few rows of text must not count as, or be sent with, the whole row group that they came from.
pub fn without_other_rows(array: ArrayRef) -> ArrayRef {
    let Some(text) = array.as_string_view_opt() else { return array };
    let held: usize = text.data_buffers().iter().map(|buffer| buffer.capacity()).sum();
    if held > 0 && held > 2 * text.total_buffer_bytes_used() { Arc::new(text.gc()) } else { array }
}
