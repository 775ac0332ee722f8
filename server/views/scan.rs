//! Reads the routed fragments of a view, and no others.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use base::error::Result;
use base::types::conformed;
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Statistics, TableReference, project_schema};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use storage::ColumnCache;

use crate::view::{Contents, Piece, ViewId};

/// Fewer would cost more to hand to another core than to read.
const ROWS_PER_CORE: usize = 25_000;

/// Some pieces of a view.
#[derive(Clone)]
pub struct PieceScan {
    /// For EXPLAIN to name.
    pub view: Option<ViewId>,
    pub contents: Arc<Contents>,
    pub cache: Arc<ColumnCache>,
    pub pieces: Vec<Piece>,
    /// The view's columns that are read, by number, and their fields.
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
}

impl fmt::Debug for PieceScan {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.view {
            Some(view) => write!(formatter, "view {view}"),
            None => write!(formatter, "fragments"),
        }
    }
}

impl Contents {
    /// The pieces of these fragments, with neighbours in one row group joined.
    pub fn pieces_of(&self, fragments: &[usize]) -> Vec<Piece> {
        let mut pieces: Vec<Piece> = fragments.iter().flat_map(|&fragment| &self.pieces[fragment]).copied().collect();
        pieces.sort_unstable_by_key(|piece| (piece.file, piece.row_group, piece.offset));
        pieces.dedup_by(|next, last| {
            let adjoins =
                (last.file, last.row_group, last.offset + last.rows) == (next.file, next.row_group, next.offset);
            last.rows += if adjoins { next.rows } else { 0 };
            adjoins
        });
        pieces
    }

    /// Some columns of a piece, as they are stored: text is dictionary-coded.
    pub fn read(&self, cache: &ColumnCache, piece: Piece, columns: &[usize]) -> Result<Vec<ArrayRef>> {
        let read = |&column: &usize| cache.column(&self.files[piece.file], piece.row_group, column);
        columns.iter().map(|column| Ok(read(column)?.slice(piece.offset, piece.rows))).collect()
    }
}

impl PieceScan {
    pub fn all_columns(
        contents: &Arc<Contents>,
        schema: &SchemaRef,
        cache: &Arc<ColumnCache>,
        pieces: Vec<Piece>,
    ) -> Self {
        let columns = (0..schema.fields().len()).collect();
        Self { view: None, contents: contents.clone(), cache: cache.clone(), pieces, columns, schema: schema.clone() }
    }

    pub fn plan(self) -> DataFusionResult<LogicalPlanBuilder> {
        LogicalPlanBuilder::scan(TableReference::bare(format!("{self:?}")), provider_as_source(Arc::new(self)), None)
    }

    fn rows(&self) -> usize {
        self.pieces.iter().map(|piece| piece.rows).sum()
    }

    pub fn batch(&self, piece: Piece) -> Result<RecordBatch> {
        conformed(&self.contents.read(&self.cache, piece, &self.columns)?, &self.schema, piece.rows)
    }
}

#[async_trait]
impl TableProvider for PieceScan {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn statistics(&self) -> Option<Statistics> {
        Some(Statistics::new_unknown(&self.schema).with_num_rows(Precision::Exact(self.rows())))
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let schema = project_schema(&self.schema, projection)?;
        let columns = projection.cloned().unwrap_or_else(|| self.columns.clone());
        let count = session.config().target_partitions().min(self.pieces.len()).min(self.rows() / ROWS_PER_CORE).max(1);
        let partition = |first: usize| -> Arc<dyn PartitionStream> {
            let pieces = self.pieces.iter().skip(first).step_by(count).copied().collect();
            let contents = self.contents.clone();
            let cache = self.cache.clone();
            Arc::new(Self {
                view: self.view,
                contents,
                cache,
                pieces,
                columns: columns.clone(),
                schema: schema.clone(),
            })
        };
        Ok(Arc::new(StreamingTableExec::try_new(
            schema.clone(),
            (0..count).map(partition).collect(),
            None,
            [],
            false,
            limit,
        )?))
    }
}

impl PartitionStream for PieceScan {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let scan = self.clone();
        let batches = self.pieces.clone().into_iter().map(move |piece| Ok(scan.batch(piece)?));
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), futures::stream::iter(batches)))
    }
}
