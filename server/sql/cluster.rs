//! Decides which plans leave this machine, and prepares them for it.

use std::time::Duration;

use base::error::{Kind, Result};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::LogicalPlan;
use prometheus_client::metrics::counter::Counter;
use storage::Table;

use crate::corrections;
use crate::engine::{Engine, Now};

pub trait Cluster: Send + Sync {
    /// A plan that reads fewer rows is done sooner here.
    fn smallest_rows(&self) -> u64;

    /// A plan that takes longer there is run here instead.
    fn timeout(&self) -> Duration;

    fn execute(&self, plan: LogicalPlan) -> Result<SendableRecordBatchStream>;
}

#[derive(Default)]
pub struct ClusterCounts {
    pub done: Counter,
    pub failed: Counter,
}

impl Engine {
    pub fn has_cluster_for(&self, rows: u64) -> bool {
        self.cluster.as_ref().is_some_and(|cluster| rows >= cluster.smallest_rows())
    }

    /// What `read` makes of the plan's rows, if the plan is one for the cluster and all goes well.
    /// Otherwise the caller runs it here, so an outage is slow but right, and errors read the same.
    pub async fn on_cluster<T, F: Future<Output = Result<T>>>(
        &self,
        plan: &LogicalPlan,
        now: Now,
        read: impl FnOnce(SendableRecordBatchStream) -> F,
    ) -> Option<T> {
        let cluster =
            self.cluster.as_ref().filter(|_| stored_rows(plan).is_some_and(|rows| self.has_cluster_for(rows)))?;
        let optimized = self.optimize(plan.clone(), now, None, false);
        let plan = optimized.and_then(|plan| Ok(corrections::for_operators(plan.to_logical()?)?));
        // Shared rows are kept in this process's memory.
        if plan.as_ref().is_ok_and(super::shared::is_in) {
            return None;
        }
        let run = async { read(cluster.execute(plan?)?).await };
        let late =
            |_| Kind::Timeout.error(format!("it took longer than {}", humantime::format_duration(cluster.timeout())));
        match tokio::time::timeout(cluster.timeout(), run).await.map_err(late).flatten() {
            Ok(outcome) => {
                self.cluster_counts.done.inc();
                Some(outcome)
            }
            Err(error) => {
                self.cluster_counts.failed.inc();
                tracing::warn!("a plan failed on the cluster, and runs here instead: {error}");
                None
            }
        }
    }
}

/// The rows of the largest table that the plan reads. `None` if it reads anything but stored tables.
fn stored_rows(plan: &LogicalPlan) -> Option<u64> {
    let mut scans = Vec::new();
    let _ = plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            scans.push(Table::scanned_by(scan).map(|table| table.rows));
        }
        Ok(TreeNodeRecursion::Continue)
    });
    scans.into_iter().collect::<Option<Vec<_>>>()?.into_iter().max()
}
