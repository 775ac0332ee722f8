//! The server's side: it submits a plan, and reads its result.

use std::sync::Arc;

use ballista_core::execution_plans::DistributedQueryExec;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::CancelJobParams;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::LogicalPlanNode;
use futures::StreamExt;

use super::session;
use super::tables::TableCodec;
use crate::error::Result;
use crate::sql::Cluster;

struct Ballista {
    url: String,
    smallest_rows: u64,
    state: SessionState,
}

/// The scheduler is first asked when there is work for it.
pub fn connect(url: &url::Url, smallest_rows: u64) -> Result<Arc<dyn Cluster>> {
    let state = session::state(SessionConfig::new_with_ballista().with_ballista_adaptive_query_planner(false))?;
    Ok(Arc::new(Ballista { url: url.origin().ascii_serialization(), smallest_rows, state }))
}

impl Cluster for Ballista {
    fn smallest_rows(&self) -> u64 {
        self.smallest_rows
    }

    fn session(&self) -> &SessionState {
        &self.state
    }

    fn execute(&self, plan: LogicalPlan) -> Result<SendableRecordBatchStream> {
        let (config, session) = (self.state.config().ballista_config(), self.state.session_id().to_owned());
        let query = DistributedQueryExec::with_extension(self.url.clone(), config, plan, Arc::new(TableCodec), session);
        let rows = query.execute(0, self.state.task_ctx())?;
        let (schema, mut job) = (rows.schema(), Job { url: self.url.clone(), query, has_ended: false });
        // Rows come only once the job has ended.
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, rows.inspect(move |_| job.note_end()))))
    }
}

/// Cancels the job if its reader goes first.
struct Job {
    url: String,
    query: DistributedQueryExec<LogicalPlanNode>,
    has_ended: bool,
}

impl Job {
    fn note_end(&mut self) {
        self.has_ended = true;
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if let (false, Some(id), Ok(runtime)) =
            (self.has_ended, self.query.job_id(), tokio::runtime::Handle::try_current())
        {
            let url = self.url.clone();
            runtime.spawn(async move {
                let mut scheduler = SchedulerGrpcClient::connect(url).await.ok()?;
                scheduler.cancel_job(CancelJobParams { job_id: id.into() }).await.ok()
            });
        }
    }
}
