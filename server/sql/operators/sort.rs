//! An external merge sort within a fixed budget: sorted runs go to disk, and are merged a bounded number at a time.
//!
//! DataFusion's sort takes all the memory that it is given, and then fails for want of some to merge with.
//!
//! ```text
//! 5 2 8 1 9 3, with memory for two rows     runs  2 5 | 1 8 | 3 9     merged  1 2 3 5 8 9
//! ```

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::{concat_batches, lexsort_to_indices, take_arrays};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, UnboundedMemoryPool};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_plan::limit::LimitStream;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::streaming_merge::StreamingMergeBuilder;
use futures::TryStreamExt;

use super::Plan;
use super::buffer::{RowBuffer, SpillSpace, batch, bytes_of, compacted, reservation};
use super::custom::{CustomExec, generate, stream_of};

/// Sorting one run cannot be stopped, so none is larger.
const LARGEST_RUN: usize = 32 << 20;
/// A merge has a few batches of each run in hand.
const RUNS_AT_ONCE: usize = 32;
const BATCHES_PER_RUN: usize = 4 * RUNS_AT_ONCE;
/// DataFusion keeps so few rows in a heap, which needs no spilling.
const SMALL_LIMIT: usize = 10_000;

pub(super) fn replace(plan: &Plan) -> Option<Plan> {
    let sort = plan.downcast_ref::<SortExec>().filter(|sort| sort.fetch().is_none_or(|rows| rows > SMALL_LIMIT))?;
    let order = sort.expr().clone();
    let limit = sort.fetch();
    Some(CustomExec::plan(
        "ExternalSortExec",
        plan.properties(),
        vec![sort.input().clone()],
        move |inputs, part, task| {
            Ok(limited(sorted(inputs[0].execute(part, task.clone())?, order.clone(), task), limit))
        },
    ))
}

pub(super) fn limited(rows: SendableRecordBatchStream, limit: Option<usize>) -> SendableRecordBatchStream {
    Box::pin(LimitStream::new(rows, 0, limit, no_metrics()))
}

fn no_metrics() -> BaselineMetrics {
    BaselineMetrics::new(&ExecutionPlanMetricsSet::new(), 0)
}

pub(super) fn sorted(
    mut input: SendableRecordBatchStream,
    order: LexOrdering,
    task: Arc<TaskContext>,
) -> SendableRecordBatchStream {
    generate(input.schema(), async move |mut output| {
        let space = SpillSpace::of(&task)?;
        let memory = reservation(&task);
        let budget = space.budget.min(LARGEST_RUN);
        let file = space.file();
        let mut sorter = Sorter { schema: input.schema(), order, batch_rows: task.session_config().batch_size() };
        let mut runs = Vec::new();
        let mut held = Vec::new();
        while let Some(rows) = input.try_next().await? {
            let rows = compacted(&rows)?;
            // The rows are held twice while they are sorted, beside their order.
            memory.grow(2 * bytes_of(rows.columns()) + 16 * rows.num_rows());
            held.push(rows);
            if memory.size() > 2 * budget {
                let rows: usize = held.iter().map(RecordBatch::num_rows).sum();
                sorter.batch_rows = sorter.batch_rows.min(rows.div_ceil(BATCHES_PER_RUN));
                runs.push(
                    kept(sorter.sort(std::mem::take(&mut held))?, RowBuffer::on_disk(file.clone(), &task)).await?,
                );
                memory.free();
            }
        }
        drop(input);
        let mut rows = sorter.sort(held)?;
        if !runs.is_empty() {
            runs.push(kept(rows, RowBuffer::on_disk(file, &task)).await?);
            memory.resize(budget);
            while runs.len() > RUNS_AT_ONCE {
                // Each round has a file of its own, so that the last one's can go.
                let file = space.file();
                let mut longer = Vec::new();
                for some in runs.chunks(RUNS_AT_ONCE) {
                    longer.push(kept(sorter.merge(some)?, RowBuffer::on_disk(file.clone(), &task)).await?);
                }
                runs = longer;
            }
            rows = sorter.merge(&runs)?;
        }
        while let Some(rows) = rows.try_next().await? {
            output.emit(rows).await;
        }
        Ok(())
    })
}

async fn kept(mut rows: SendableRecordBatchStream, mut run: RowBuffer) -> Result<RowBuffer> {
    while let Some(rows) = rows.try_next().await? {
        run.push(&rows)?;
    }
    Ok(run)
}

struct Sorter {
    schema: SchemaRef,
    order: LexOrdering,
    /// Fewer where rows are wide.
    batch_rows: usize,
}

impl Sorter {
    fn sort(&self, held: Vec<RecordBatch>) -> Result<SendableRecordBatchStream> {
        let rows = concat_batches(&self.schema, &held)?;
        let size = self.batch_rows;
        drop(held);
        let keys = self.order.iter().map(|key| key.evaluate_to_sort_column(&rows)).collect::<Result<Vec<_>>>()?;
        let order = lexsort_to_indices(&keys, None)?;
        let batches = (0..order.len()).step_by(size).map(move |first| {
            let some = order.slice(first, size.min(order.len() - first));
            batch(rows.schema(), take_arrays(rows.columns(), &some, None)?, some.len())
        });
        Ok(stream_of(self.schema.clone(), batches))
    }

    fn merge(&self, runs: &[RowBuffer]) -> Result<SendableRecordBatchStream> {
        // The sort has reserved its budget for this.
        let uncounted: Arc<dyn MemoryPool> = Arc::new(UnboundedMemoryPool::default());
        StreamingMergeBuilder::new()
            .with_streams(runs.iter().map(|run| stream_of(self.schema.clone(), run.read())).collect())
            .with_schema(self.schema.clone())
            .with_expressions(&self.order)
            .with_metrics(no_metrics())
            .with_batch_size(self.batch_rows)
            .with_reservation(MemoryConsumer::new("merge").register(&uncounted))
            .build()
    }
}
