//! The server's side: it submits a plan, and reads its result.

use std::sync::Arc;
use std::time::Duration;

use ballista_core::execution_plans::DistributedQueryExec;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::CancelJobParams;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use base::error::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::LogicalPlanNode;
use futures::StreamExt;
use sql::{Cluster, JoinMethod};
use tokio::runtime::Handle;

use crate::session;
use crate::tables::TableCodec;

struct Ballista {
    url: String,
    smallest_rows: u64,
    timeout: Duration,
    hashing: SessionState,
    merging: SessionState,
    /// A lane has no network, and may end before a job has been cancelled.
    network: Handle,
}

/// The scheduler is first asked when there is work for it.
pub fn connect(url: &url::Url, smallest_rows: u64, timeout: Duration) -> Result<Arc<dyn Cluster>> {
    let state = |hashes| {
        let config = SessionConfig::new_with_ballista().with_ballista_adaptive_query_planner(false);
        session::state(config.set_bool("datafusion.optimizer.prefer_hash_join", hashes))
    };
    Ok(Arc::new(Ballista {
        url: url.origin().ascii_serialization(),
        smallest_rows,
        timeout,
        hashing: state(true)?,
        merging: state(false)?,
        network: Handle::current(),
    }))
}

impl Cluster for Ballista {
    fn smallest_rows(&self) -> u64 {
        self.smallest_rows
    }

    fn timeout(&self) -> Duration {
        self.timeout
    }

    fn execute(&self, plan: LogicalPlan, joins: JoinMethod) -> Result<SendableRecordBatchStream> {
        let state = match joins {
            JoinMethod::Hash => &self.hashing,
            JoinMethod::SortMerge => &self.merging,
        };
        let config = state.config().ballista_config();
        let session = state.session_id().to_owned();
        let query = DistributedQueryExec::with_extension(self.url.clone(), config, plan, Arc::new(TableCodec), session);
        let task = state.task_ctx();
        let url = self.url.clone();
        let mut rows = RecordBatchReceiverStreamBuilder::new(query.schema(), 1);
        let sender = rows.tx();
        let receive = async move {
            let mut batches = query.execute(0, task)?;
            let mut job = Job { url, query, has_ended: false };
            while let Some(batch) = batches.next().await {
                // Rows come only once the job has ended.
                job.has_ended = true;
                if sender.send(batch).await.is_err() {
                    break;
                }
            }
            Ok(())
        };
        rows.spawn_on(receive, &self.network);
        Ok(rows.build())
    }
}

/// Cancels the job if its reader goes first.
struct Job {
    url: String,
    query: DistributedQueryExec<LogicalPlanNode>,
    has_ended: bool,
}

impl Drop for Job {
    fn drop(&mut self) {
        if let (false, Some(id), Ok(runtime)) = (self.has_ended, self.query.job_id(), Handle::try_current()) {
            let url = self.url.clone();
            runtime.spawn(async move {
                let mut scheduler = SchedulerGrpcClient::connect(url).await.ok()?;
                scheduler.cancel_job(CancelJobParams { job_id: id.into() }).await.ok()
            });
        }
    }
}
