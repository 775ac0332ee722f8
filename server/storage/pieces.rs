//! Reads some pieces of a view's files, and no others.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Column, Statistics, TableReference, project_schema};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use roaring::RoaringTreemap;
use serde::{Deserialize, Serialize};
use vector::Rows;

use crate::cache::ColumnCache;
use crate::columns::RowGroup;
use crate::table::Table;

/// Fewer would cost more to hand to another core than to read.
const ROWS_PER_CORE: usize = 25_000;

/// A slice of one row group.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Piece {
    /// An index into the view's files.
    pub file: usize,
    pub row_group: usize,
    pub offset: usize,
    pub rows: usize,
}

impl Piece {
    /// Sorts the pieces, and joins neighbours in one row group.
    pub fn joined(mut pieces: Vec<Self>) -> Vec<Self> {
        pieces.sort_unstable_by_key(|piece| (piece.file, piece.row_group, piece.offset));
        pieces.dedup_by(|next, last| {
            let adjoins =
                (last.file, last.row_group, last.offset + last.rows) == (next.file, next.row_group, next.offset);
            last.rows += if adjoins { next.rows } else { 0 };
            adjoins
        });
        pieces
    }
}

#[derive(Clone)]
pub struct PieceScan {
    /// The view's files and columns.
    pub table: Arc<Table>,
    pub pieces: Vec<Piece>,
    pub cache: Arc<ColumnCache>,
    /// For EXPLAIN.
    pub name: String,
    /// Tells it from the other scans of its query, so that a kept plan can be given other pieces.
    pub number: usize,
}

impl fmt::Debug for PieceScan {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}

impl PieceScan {
    pub fn behind(scan: &TableScan) -> Option<Arc<Self>> {
        let provider: Arc<dyn std::any::Any + Send + Sync> = source_as_provider(&scan.source).ok()?;
        provider.downcast().ok()
    }

    pub fn plan(self: Arc<Self>) -> DataFusionResult<LogicalPlanBuilder> {
        LogicalPlanBuilder::scan(TableReference::bare(self.name.as_str()), provider_as_source(self), None)
    }

    /// As its [plan](Self::plan) names it.
    pub fn column(&self, place: usize) -> Column {
        Column::new(Some(TableReference::bare(self.name.as_str())), self.table.schema.field(place).name())
    }

    pub fn rows(&self) -> usize {
        self.pieces.iter().map(|piece| piece.rows).sum()
    }

    pub fn row_group(&self, piece: &Piece) -> Result<RowGroup> {
        RowGroup::of(&self.table.files[piece.file].data, piece.file, piece.row_group)
    }

    /// What is left of a piece without the rows that have these values of [`ROW_NUMBER`](crate::ROW_NUMBER).
    pub fn without(&self, piece: &Piece, numbers: &RoaringTreemap) -> Result<Vec<Piece>> {
        let first = self.row_group(piece)?.first_number;
        let end = piece.offset + piece.rows;
        let mut taken = numbers.iter();
        taken.advance_to(first + piece.offset as u64);
        let (mut left, mut offset) = (Vec::new(), piece.offset);
        for row in taken.map(|number| (number - first) as usize).take_while(|row| *row < end).chain([end]) {
            left.extend((row > offset).then(|| Piece { offset, rows: row - offset, ..*piece }));
            offset = row + 1;
        }
        Ok(left)
    }

    fn batch(&self, piece: &Piece, schema: &SchemaRef) -> Result<RecordBatch> {
        let group = self.row_group(piece)?;
        let rows = Rows::Range(piece.offset..piece.offset + piece.rows);
        let columns = schema.fields().iter().map(|field| group.vector(field, &self.cache)?.take(&rows)?.to_array());
        conformed(&columns.collect::<Result<Vec<_>>>()?, schema, piece.rows)
    }
}

#[async_trait]
impl TableProvider for PieceScan {
    fn schema(&self) -> SchemaRef {
        self.table.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn statistics(&self) -> Option<Statistics> {
        Some(Statistics::new_unknown(&self.table.schema).with_num_rows(Precision::Exact(self.rows())))
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let schema = project_schema(&self.table.schema, projection)?;
        let count = session.config().target_partitions().min(self.pieces.len()).min(self.rows() / ROWS_PER_CORE).max(1);
        let partition = |first: usize| -> Arc<dyn PartitionStream> {
            let pieces = self.pieces.iter().skip(first).step_by(count).copied().collect();
            Arc::new(Partition { scan: Arc::new(Self { pieces, ..self.clone() }), schema: schema.clone() })
        };
        let partitions = (0..count).map(partition).collect();
        Ok(Arc::new(StreamingTableExec::try_new(schema.clone(), partitions, None, [], false, limit)?))
    }
}

#[derive(Clone)]
struct Partition {
    scan: Arc<PieceScan>,
    schema: SchemaRef,
}

impl fmt::Debug for Partition {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.scan.fmt(formatter)
    }
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let Self { scan, schema } = self.clone();
        let batches = (0..scan.pieces.len()).map(move |place| Ok(scan.batch(&scan.pieces[place], &schema)?));
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), futures::stream::iter(batches)))
    }
}
