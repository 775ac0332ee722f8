//! Decides which plans leave this machine, and prepares them for it.

use std::time::Duration;

use base::error::{Kind, Result};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use optimizer::{Node, Operator, Options, Plan};
use prometheus_client::metrics::counter::Counter;
use storage::Table;

use crate::corrections;
use crate::engine::{Engine, Now};

/// An executor's hash join does not spill, so it is used up to this many estimated rows on its build side.
const MOST_HASHED_ROWS: f64 = 5e6;

#[derive(Clone, Copy)]
pub enum JoinMethod {
    /// A small side is sent whole to every task, so that the other is neither shuffled nor sorted.
    Hash,
    SortMerge,
}

impl JoinMethod {
    fn for_joins_in(root: &Node) -> Self {
        let is_large =
            |node: &Node| matches!(node.operator, Operator::Join(_)) && node.inputs[1].rows > MOST_HASHED_ROWS;
        if root.walk().any(is_large) { Self::SortMerge } else { Self::Hash }
    }
}

pub trait Cluster: Send + Sync {
    /// A plan that reads fewer rows is done sooner here.
    fn smallest_rows(&self) -> u64;

    /// A plan that takes longer there is run here instead.
    fn timeout(&self) -> Duration;

    fn execute(&self, plan: LogicalPlan, joins: JoinMethod) -> Result<SendableRecordBatchStream>;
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
        let plan = self.optimize(plan.clone(), &Options { reuses: false, ..self.options(now) });
        // Shared rows are kept in this process's memory.
        if plan.as_ref().is_ok_and(|plan| !plan.shared_subplans().is_empty()) {
            return None;
        }
        let run = async { read(execute(cluster.as_ref(), &plan?).await?).await };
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

/// Ballista has no scalar subqueries. So each is a job of its own, and its value is a literal in those that follow.
async fn execute(cluster: &dyn Cluster, plan: &Plan) -> Result<SendableRecordBatchStream> {
    let start = |subplan, values: &[ScalarValue]| {
        let logical = corrections::for_operators(plan.subplan_to_logical(subplan, values)?)?;
        cluster.execute(logical, JoinMethod::for_joins_in(&plan.subplans[subplan].root))
    };
    let mut values = vec![ScalarValue::Null; plan.subplans.len()];
    for subquery in plan.needed_subplans().into_iter().skip(1).rev() {
        let rows = start(subquery, &values)?;
        values[subquery] = only_value(rows).await?;
    }
    start(plan.subplans.len() - 1, &values)
}

async fn only_value(mut rows: SendableRecordBatchStream) -> Result<ScalarValue> {
    let mut value = ScalarValue::try_from(rows.schema().field(0).data_type())?;
    let mut count = 0;
    while let Some(batch) = rows.try_next().await? {
        count += batch.num_rows();
        if count > 1 {
            return Err(Kind::QueryFailed.error("a subquery that is used as a value returned more than one row"));
        }
        if batch.num_rows() == 1 {
            value = ScalarValue::try_from_array(batch.column(0), 0)?;
        }
    }
    Ok(value)
}

/// The rows of the largest table that the plan reads. `None` if it reads anything but Parquet files, which are all
/// that an executor can see.
fn stored_rows(plan: &LogicalPlan) -> Option<u64> {
    let mut scans = Vec::new();
    let _ = plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            scans.push(Table::scanned_by(scan).filter(|table| table.is_plain_parquet()).map(|table| table.rows));
        }
        Ok(TreeNodeRecursion::Continue)
    });
    scans.into_iter().collect::<Option<Vec<_>>>()?.into_iter().max()
}
