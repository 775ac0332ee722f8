//! A plan that is ready to run.

use std::sync::Arc;

use base::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use exec::{Context, Reads, Run};
use optimizer::Plan;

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
