//! Rows that are computed once and read in several places of a plan.
//!
//! To compute a CTE twice is slow, and it is wrong where the two could differ: under `random()`, under a LIMIT among
//! ties, or in the last digits of a sum of floats. This file tells those, and shares rows among DataFusion's operators.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use base::types;
use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::source_as_provider;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, TableScan, UserDefinedLogicalNode};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, execute_stream,
};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};
use foldhash::HashMap;
use futures::{TryStreamExt, stream};
use optimizer::SharedRows;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::operators::RowBuffer;
use crate::plans;

/// Whether two runs of the plan can give different rows.
pub(crate) fn is_unstable(plan: &LogicalPlan) -> bool {
    let mut varies = false;
    let mut recurses = false;
    let _ = plan.apply_with_subqueries(|node| {
        let depends_on_order = |part: &Expr| match part {
            Expr::AggregateFunction(call) => {
                !matches!(call.func.name(), "count" | "min" | "max" | "sum" | "grouping" | "bool_or" | "bool_and")
            }
            other => other.is_volatile_node(),
        };
        let sums_floats = |node: &Aggregate| {
            node.schema.fields().iter().rev().take(node.aggr_expr.len()).any(|field| field.data_type().is_floating())
        };
        match node {
            LogicalPlan::Extension(_) => return Ok(TreeNodeRecursion::Jump),
            LogicalPlan::Limit(_) | LogicalPlan::Window(_) => varies = true,
            LogicalPlan::Aggregate(node) if sums_floats(node) => varies = true,
            LogicalPlan::TableScan(scan) => recurses |= is_work_table(scan),
            _ => varies |= plans::any_expr(node, depends_on_order),
        }
        Ok(TreeNodeRecursion::Continue)
    });
    // Each round of a recursive CTE has other rows.
    varies && !recurses
}

fn is_work_table(scan: &TableScan) -> bool {
    source_as_provider(&scan.source).is_ok_and(|provider| (&*provider as &dyn std::any::Any).is::<CteWorkTable>())
}

type Kept = OnceCell<Result<RowBuffer, Arc<DataFusionError>>>;

/// Plans one query, whose copies of a node it gives one place to keep their rows.
#[derive(Default)]
pub(crate) struct SharedPlanner(Mutex<HashMap<u64, Arc<Kept>>>);

#[async_trait]
impl ExtensionPlanner for SharedPlanner {
    async fn plan_extension(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let kept = node
            .as_any()
            .downcast_ref::<SharedRows>()
            .map(|shared| self.0.lock().entry(shared.id).or_default().clone());
        Ok(kept.map(|kept| SharedExec::over(inputs[0].clone(), kept)))
    }
}

/// The first copy to be read runs its input.
struct SharedExec {
    input: Arc<dyn ExecutionPlan>,
    kept: Arc<Kept>,
    properties: Arc<PlanProperties>,
}

impl SharedExec {
    fn over(input: Arc<dyn ExecutionPlan>, kept: Arc<Kept>) -> Arc<dyn ExecutionPlan> {
        let known = EquivalenceProperties::new(input.schema());
        let one = Partitioning::UnknownPartitioning(1);
        let properties = Arc::new(PlanProperties::new(known, one, EmissionType::Final, Boundedness::Bounded));
        Arc::new(Self { input, kept, properties })
    }
}

impl fmt::Debug for SharedExec {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, out)
    }
}

impl DisplayAs for SharedExec {
    fn fmt_as(&self, _: DisplayFormatType, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "SharedExec")
    }
}

impl ExecutionPlan for SharedExec {
    fn name(&self) -> &str {
        "SharedExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Self::over(children.swap_remove(0), self.kept.clone()))
    }

    fn execute(&self, _: usize, task: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let input = self.input.clone();
        let kept = self.kept.clone();
        let schema = self.schema();
        let rows = async move {
            let rows = kept.get_or_init(async || collect(input, task).await.map_err(Arc::new)).await.as_ref()?;
            let own = move |batch: RecordBatch| Ok(types::conformed(batch.columns(), &schema, batch.num_rows())?);
            Ok::<_, DataFusionError>(stream::iter(rows.read().map(move |batch| own(batch?))))
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::once(rows).try_flatten())))
    }
}

async fn collect(input: Arc<dyn ExecutionPlan>, task: Arc<TaskContext>) -> Result<RowBuffer> {
    let mut rows = RowBuffer::new(&task)?;
    let mut stream = execute_stream(input, task)?;
    while let Some(batch) = stream.try_next().await? {
        rows.push(&batch)?;
    }
    Ok(rows)
}
