//! The nodes that DataFusion runs: sources other than stored tables, and operators that have no version here.

use std::fmt;
use std::sync::Arc;

use base::error::Result;
use base::lanes::checkpoint;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, TableScan, TableType, lit};
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::physical_plan::{EmptyRecordBatchStream, ExecutionPlan, execute_stream_partitioned};
use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream};
use optimizer::ColumnId;
use parking_lot::Mutex;

use crate::chunk::{CHUNK_ROWS, Chunk, Chunks};
use crate::output::batches;
use crate::stage::{Held, Stage};

pub trait Delegate: Send + Sync {
    /// DataFusion's operators for a plan that needs no optimizing.
    fn operators(&self, plan: LogicalPlan, is_parallel: bool) -> BoxFuture<'_, Result<Arc<dyn ExecutionPlan>>>;
}

fn execute(stage: &Stage, plan: Arc<dyn ExecutionPlan>) -> Result<Vec<Chunks>> {
    let types: Arc<[DataType]> = stage.types(&stage.node.columns).into();
    let chunks = |batches: SendableRecordBatchStream| {
        let types = types.clone();
        let sliced = batches.map(move |batch| -> Result<_> {
            checkpoint();
            Ok(stream::iter(Chunk::from_batch(&batch?, &types)?.slices(CHUNK_ROWS).map(Ok)))
        });
        sliced.try_flatten().boxed()
    };
    let mut streams: Vec<Chunks> =
        execute_stream_partitioned(plan, stage.run.context.task.clone())?.into_iter().map(chunks).collect();
    if streams.is_empty() {
        streams.push(stream::empty().boxed());
    }
    Ok(streams)
}

pub(crate) async fn source(stage: &Stage<'_>, scan: &TableScan, columns: &[(ColumnId, usize)]) -> Result<Vec<Chunks>> {
    let own = stage.passed(&stage.node.operator.defines())?;
    let projection = own.into_iter().map(|place| columns[place].1).collect::<Vec<_>>();
    let given = |chunks: &Vec<Chunk>| chunks.iter().map(|chunk| chunk.select(&projection)).collect();
    let given = stage.run.given.lock().get(scan.table_name.table()).map(given);
    if let Some(chunks) = given.filter(|_| scan.source.table_type() == TableType::Temporary) {
        return Ok(stage.spread(Held { chunks, ..Held::default() }));
    }
    let provider = source_as_provider(&scan.source)?;
    execute(stage, provider.scan(&stage.run.context.session, Some(&projection), &[], None).await?)
}

/// For a node with one input.
pub(crate) async fn start(stage: &Stage<'_>) -> Result<Vec<Chunks>> {
    let plan = &stage.run.plan;
    let schema = plan.columns.schema(stage.input_columns(0))?.inner().clone();
    let partition = |chunks| -> Arc<dyn PartitionStream> {
        Arc::new(Started { schema: schema.clone(), batches: Mutex::new(Some(batches(chunks, schema.clone()))) })
    };
    let streams = stage.input(0).await?;
    let is_parallel = streams.len() > 1;
    let table = StreamingTable::try_new(schema.clone(), streams.into_iter().map(partition).collect())?;
    let input = LogicalPlanBuilder::scan("input", provider_as_source(Arc::new(table)), None)?.build()?;
    let logical = plan.node_to_logical(stage.node, vec![input], &|slot| Ok(lit(stage.run.value(slot)?)))?;
    execute(stage, stage.run.context.delegate.operators(logical, is_parallel).await?)
}

/// A stream that can be read once.
struct Started {
    schema: SchemaRef,
    batches: Mutex<Option<SendableRecordBatchStream>>,
}

impl fmt::Debug for Started {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("input")
    }
}

impl PartitionStream for Started {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        self.batches.lock().take().unwrap_or_else(|| Box::pin(EmptyRecordBatchStream::new(self.schema.clone())))
    }
}
