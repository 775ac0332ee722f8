//! A physical plan that is made once, and run on new rows each time.

use std::collections::HashMap;
use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{LogicalPlanBuilder, TableScan};
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};

pub struct CompiledPlan {
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    pub(crate) task: Arc<TaskContext>,
}

/// The rows of one run. They travel in its task context.
struct InputBatches(Vec<RecordBatch>);

#[derive(Debug)]
struct Input(SchemaRef);

impl PartitionStream for Input {
    fn schema(&self) -> &SchemaRef {
        &self.0
    }

    fn execute(&self, task: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches =
            task.session_config().get_extension::<InputBatches>().map(|rows| rows.0.clone()).unwrap_or_default();
        Box::pin(RecordBatchStreamAdapter::new(self.0.clone(), futures::stream::iter(batches.into_iter().map(Ok))))
    }
}

impl CompiledPlan {
    /// The start of a plan: the rows that each run is given.
    pub fn input(schema: SchemaRef) -> datafusion::error::Result<LogicalPlanBuilder> {
        let table = StreamingTable::try_new(schema.clone(), vec![Arc::new(Input(schema))])?;
        LogicalPlanBuilder::scan("input", provider_as_source(Arc::new(table)), None)
    }

    pub fn is_input(scan: &TableScan) -> bool {
        source_as_provider(&scan.source).is_ok_and(|provider| (&*provider as &dyn std::any::Any).is::<StreamingTable>())
    }

    pub fn run(&self, rows: Vec<RecordBatch>) -> Result<SendableRecordBatchStream> {
        let config = self.task.session_config().clone().with_extension(Arc::new(InputBatches(rows)));
        // The plan already holds its functions, and copying the session's lists would cost more than the run.
        let task = TaskContext::new(
            None,
            String::new(),
            config,
            HashMap::new(),
            HashMap::new(),
            HashMap::new(),
            HashMap::new(),
            self.task.runtime_env(),
        );
        Ok(execute_stream(reset_plan_states(self.plan.clone())?, Arc::new(task))?)
    }
}
