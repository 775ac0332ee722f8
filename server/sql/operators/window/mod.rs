//! Window functions that need the end of their partition, such as `sum(x) OVER ()`.
//!
//! DataFusion's operator holds all of its input twice, without counting it. This one holds one partition, on
//! disk if that is large, and emits as it goes.

mod checkpoints;
mod large;
mod plain_text;
mod runs;

use std::sync::Arc;

use base::lanes::checkpoint;
pub use checkpoints::with_checkpoints;
use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::{concat, concat_batches};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{InputOrderMode, WindowExpr};
use futures::TryStreamExt;
use itertools::Itertools;
pub use plain_text::with_plain_text;

use self::runs::Runs;
use super::Plan;
use super::buffer::{RowBuffer, batch};
use super::custom::{CustomExec, Output, generate};

/// DataFusion computes a partition of up to this many rows. It takes about a hundred bytes for each result.
const SMALL_PARTITION: usize = 32_768;

type Calls = Vec<Arc<dyn WindowExpr>>;

pub(super) fn replace(plan: &Plan, spills: bool) -> Result<Option<Plan>> {
    if let Some(whole) = plan.downcast_ref::<WindowAggExec>() {
        return Ok(Some(operator(plan, whole.input(), checkpoints::in_frames(whole.window_expr())?)));
    }
    let Some(bounded) = plan.downcast_ref::<BoundedWindowAggExec>() else { return Ok(None) };
    let calls = checkpoints::in_frames(bounded.window_expr())?;
    let mode = bounded.input_order_mode.clone();
    // That operator streams, but keeps in memory all the rows that tie under ORDER BY.
    if spills && mode == InputOrderMode::Sorted && calls.iter().any(|call| large::waits_for_peers(&**call)) {
        return Ok(Some(operator(plan, bounded.input(), calls)));
    }
    if calls.iter().zip(bounded.window_expr()).all(|(new, old)| Arc::ptr_eq(new, old)) {
        return Ok(None);
    }
    Ok(Some(Arc::new(BoundedWindowAggExec::try_new(calls, bounded.input().clone(), mode, true)?)))
}

/// The calls of one of DataFusion's window operators, which prints them as Rust's debugging output.
pub(super) fn describe(plan: &Plan) -> Option<String> {
    let calls = match plan.downcast_ref::<WindowAggExec>() {
        Some(window) => window.window_expr(),
        None => plan.downcast_ref::<BoundedWindowAggExec>()?.window_expr(),
    };
    let call = |call: &Arc<dyn WindowExpr>| {
        let arguments = call.expressions().iter().join(", ");
        let partition = call.partition_by().iter().join(", ");
        let order = call.order_by().iter().join(", ");
        format!("{}({arguments}) partition=[{partition}] order=[{order}] {}", call.name(), call.get_window_frame())
    };
    Some(calls.iter().map(call).join(", "))
}

/// The input is sorted by the partition's keys, and then by ORDER BY.
fn operator(model: &Plan, input: &Plan, calls: Calls) -> Plan {
    let schema = model.schema();
    CustomExec::plan("WindowExec", model.properties(), vec![input.clone()], move |inputs, partition, task| {
        let input = inputs[0].execute(partition, task.clone())?;
        let window = Window { calls: calls.clone(), schema: schema.clone(), input_schema: input.schema(), task };
        Ok(generate(schema.clone(), |output| window.run(input, output)))
    })
}

struct Window {
    calls: Calls,
    input_schema: SchemaRef,
    schema: SchemaRef,
    task: Arc<TaskContext>,
}

impl Window {
    async fn run(self, mut input: SendableRecordBatchStream, mut output: Output) -> Result<()> {
        let mut partitions = Runs::new(self.calls[0].partition_by().to_vec());
        // The last partition so far, which the next batch may continue.
        let mut open = RowBuffer::new(&self.task)?;
        while let Some(rows) = input.try_next().await? {
            let starts = partitions.starts_in(&rows)?;
            let Some((&first, &last)) = starts.first().zip(starts.last()) else {
                open.push(&rows)?;
                continue;
            };
            open.push(&rows.slice(0, first))?;
            self.finish(std::mem::replace(&mut open, RowBuffer::new(&self.task)?), &mut output).await?;
            if first < last {
                let whole = starts.iter().tuple_windows().map(|(start, end)| rows.slice(*start, end - start));
                output
                    .emit(self.with_results(&rows.slice(first, last - first), self.of_small(&whole.collect_vec())?)?)
                    .await;
            }
            open.push(&rows.slice(last, rows.num_rows() - last))?;
        }
        drop(input);
        self.finish(open, &mut output).await
    }

    async fn finish(&self, partition: RowBuffer, output: &mut Output) -> Result<()> {
        if partition.rows == 0 {
            return Ok(());
        }
        if partition.rows <= SMALL_PARTITION && partition.is_within_budget() {
            let rows = concat_batches(&self.input_schema, &partition.read().collect::<Result<Vec<_>>>()?)?;
            output.emit(self.with_results(&rows, self.of_small(std::slice::from_ref(&rows))?)?).await;
            return Ok(());
        }
        let start = |call: &Arc<dyn WindowExpr>| large::results(&**call, &partition, &self.task);
        let mut calls = self.calls.iter().map(start).collect::<Result<Vec<_>>>()?;
        let mut first = 0;
        for rows in partition.read() {
            let rows = rows?;
            let results = calls.iter_mut().map(|next| next(first..first + rows.num_rows())).collect::<Result<_>>()?;
            first += rows.num_rows();
            output.emit(self.with_results(&rows, results)?).await;
        }
        Ok(())
    }

    /// For each call, its results for these partitions, one after another.
    fn of_small(&self, partitions: &[RecordBatch]) -> Result<Vec<ArrayRef>> {
        let column = |call: &Arc<dyn WindowExpr>| {
            checkpoint();
            let parts = partitions.iter().map(|rows| call.evaluate(rows)).collect::<Result<Vec<_>>>()?;
            Ok(concat(&parts.iter().map(AsRef::as_ref).collect_vec())?)
        };
        self.calls.iter().map(column).collect()
    }

    fn with_results(&self, rows: &RecordBatch, results: Vec<ArrayRef>) -> Result<RecordBatch> {
        batch(self.schema.clone(), [rows.columns(), &results].concat(), rows.num_rows())
    }
}
