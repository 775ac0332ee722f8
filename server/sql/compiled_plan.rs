//! A plan that is ready to run, once or on new rows each time.

use std::sync::Arc;

use base::error::{Kind, Result};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{LogicalPlanBuilder, TableScan};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use exec::{Context, Reads, Run};
use optimizer::Plan;

/// No name in SQL has a capital.
const INPUT: &str = "INPUT";

pub struct CompiledPlan(pub(crate) Operators);

pub(crate) enum Operators {
    InMemory {
        plan: Arc<Plan>,
        context: Arc<Context>,
        reads: Option<Arc<Reads>>,
    },
    /// They can run only once.
    DataFusion {
        plan: Arc<dyn ExecutionPlan>,
        task: Arc<TaskContext>,
    },
}

impl CompiledPlan {
    /// The start of a plan: the rows that each run is given.
    pub fn input(schema: SchemaRef) -> datafusion::error::Result<LogicalPlanBuilder> {
        let name = datafusion::common::TableReference::bare(INPUT);
        LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(CteWorkTable::new(INPUT, schema))), None)
    }

    pub fn is_input(scan: &TableScan) -> bool {
        scan.table_name.table() == INPUT
    }

    pub fn run(&self, rows: Vec<RecordBatch>) -> Result<SendableRecordBatchStream> {
        let Operators::InMemory { plan, context, .. } = &self.0 else {
            return Err(Kind::Internal.error("this plan takes no rows"));
        };
        let mut run = Run::new(plan.clone(), context.clone());
        run.give(INPUT, &rows)?;
        Ok(run.rows())
    }

    /// Its scans will say there which fragments they read. DataFusion's operators do not.
    pub fn noting(mut self, notes: Arc<Reads>) -> Self {
        if let Operators::InMemory { reads, .. } = &mut self.0 {
            *reads = Some(notes);
        }
        self
    }

    pub fn into_rows(self) -> Result<SendableRecordBatchStream> {
        Ok(match self.0 {
            Operators::InMemory { plan, context, reads } => new_run(plan, context, reads).rows(),
            Operators::DataFusion { plan, task } => execute_stream(plan, task)?,
        })
    }
}

pub(crate) fn new_run(plan: Arc<Plan>, context: Arc<Context>, reads: Option<Arc<Reads>>) -> Run {
    let mut run = Run::new(plan, context);
    reads.into_iter().for_each(|reads| run.note_reads(reads));
    run
}
