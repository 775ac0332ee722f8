//! An operator that is no more than a function from its inputs to a stream.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::channel::mpsc;
use futures::{FutureExt, SinkExt, StreamExt, stream};

use super::Plan;

type Run = dyn Fn(&[Plan], usize, Arc<TaskContext>) -> Result<SendableRecordBatchStream> + Send + Sync;

/// It keeps no state between runs.
#[derive(Clone)]
pub(crate) struct CustomExec {
    name: &'static str,
    /// The operator whose work it does, which says what that is.
    replaces: Option<Plan>,
    properties: Arc<PlanProperties>,
    inputs: Vec<Plan>,
    run: Arc<Run>,
}

impl CustomExec {
    /// `run` takes the inputs and the number of a partition.
    pub fn plan(
        name: &'static str,
        properties: &Arc<PlanProperties>,
        inputs: Vec<Plan>,
        run: impl Fn(&[Plan], usize, Arc<TaskContext>) -> Result<SendableRecordBatchStream> + Send + Sync + 'static,
    ) -> Plan {
        Arc::new(Self { name, replaces: None, properties: properties.clone(), inputs, run: Arc::new(run) })
    }

    pub(super) fn replaced(&self) -> Option<&Plan> {
        self.replaces.as_ref()
    }
}

/// Has EXPLAIN show the replacement with the original's keys and expressions.
pub(super) fn in_place_of(original: Plan, replacement: Plan) -> Plan {
    match replacement.downcast_ref::<CustomExec>() {
        Some(custom) => Arc::new(CustomExec { replaces: Some(original), ..custom.clone() }),
        None => replacement,
    }
}

impl fmt::Debug for CustomExec {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.name)
    }
}

impl DisplayAs for CustomExec {
    fn fmt_as(&self, _: DisplayFormatType, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.name)
    }
}

impl ExecutionPlan for CustomExec {
    fn name(&self) -> &str {
        self.name
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { inputs, ..Arc::unwrap_or_clone(self) }))
    }

    fn execute(&self, partition: usize, task: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        (self.run)(&self.inputs, partition, task)
    }
}

/// Where an operator that is written as a loop puts its rows.
pub(super) struct Output(mpsc::Sender<Result<RecordBatch>>);

impl Output {
    pub async fn emit(&mut self, rows: RecordBatch) {
        // The reader and the loop are dropped together, so this cannot fail.
        let _ = self.0.send(Ok(rows)).await;
    }
}

/// The rows that `work` emits. It runs only while the stream is polled.
pub(super) fn generate<F: Future<Output = Result<()>> + Send + 'static>(
    schema: SchemaRef,
    work: impl FnOnce(Output) -> F,
) -> SendableRecordBatchStream {
    let (sender, rows) = mpsc::channel(0);
    let failure = work(Output(sender)).into_stream().filter_map(|outcome| std::future::ready(outcome.err().map(Err)));
    Box::pin(RecordBatchStreamAdapter::new(schema, stream::select(rows, failure)))
}

pub(super) fn stream_of(
    schema: SchemaRef,
    batches: impl Iterator<Item = Result<RecordBatch>> + Send + 'static,
) -> SendableRecordBatchStream {
    Box::pin(RecordBatchStreamAdapter::new(schema, stream::iter(batches)))
}
