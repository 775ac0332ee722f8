//! Lets a running plan be stopped (apache/datafusion#19358).
//!
//! DataFusion yields only where it reads a table. A join that multiplies rows reads rarely, and one that
//! rejects them all does not even emit.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use base::lanes::checkpoint;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::{ColumnarValue, Expr, LogicalPlan};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::lit;
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, NestedLoopJoinExecBuilder};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;

use super::Plan;
use super::custom::CustomExec;
use crate::functions::stoppable;

/// These emit no more batches than they read, and take little time over each.
const PASSIVE: [&str; 8] = [
    "CoalescePartitionsExec",
    "CooperativeExec",
    "FilterExec",
    "GlobalLimitExec",
    "LocalLimitExec",
    "ProjectionExec",
    "RepartitionExec",
    "UnionExec",
];

/// Passes a checkpoint at each batch that the operator emits.
pub(super) fn after(plan: Plan) -> Plan {
    if PASSIVE.contains(&plan.name()) {
        return plan;
    }
    CustomExec::plan("CheckpointExec", &plan.properties().clone(), vec![plan], |inputs, partition, task| {
        let rows = inputs[0].execute(partition, task)?;
        Ok(make_cooperative(Box::pin(RecordBatchStreamAdapter::new(rows.schema(), rows.inspect(|_| checkpoint())))))
    })
}

/// Passes a checkpoint at each batch of pairs that a join tries, if it may try many for one that it emits.
pub(super) fn within_join(plan: Plan) -> Result<Plan> {
    let checked = |filter: Option<&JoinFilter>, kind: &JoinType| match filter {
        Some(own) => {
            let expression = Arc::new(Checked(own.expression().clone()));
            Some(JoinFilter::new(expression, own.column_indices().to_vec(), own.schema().clone()))
        }
        None if matches!(kind, JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full) => None,
        None => Some(JoinFilter::new(Arc::new(Checked(lit(true))), Vec::new(), Arc::new(Schema::empty()))),
    };
    if let Some(join) = plan.downcast_ref::<HashJoinExec>()
        && let Some(filter) = checked(join.filter(), join.join_type())
    {
        return join.builder().with_filter(Some(filter)).build_exec();
    }
    if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>()
        && let Some(filter) = checked(join.filter(), join.join_type())
    {
        return Ok(Arc::new(NestedLoopJoinExecBuilder::from(join).with_filter(Some(filter)).build()?));
    }
    Ok(plan)
}

/// Passes a checkpoint at each new group of an aggregate whose empty state takes kilobytes. One batch of new
/// groups would otherwise take hundreds of megabytes before it could be stopped.
pub(crate) fn in_large_groups(plan: LogicalPlan) -> Result<LogicalPlan> {
    let wrap = |mut part: Expr| {
        let Expr::AggregateFunction(call) = &mut part else { return Ok(Transformed::no(part)) };
        if !matches!((call.func.name(), call.params.distinct), ("count", true) | ("approx_distinct", _)) {
            return Ok(Transformed::no(part));
        }
        call.func = stoppable(call.func.clone());
        Ok(Transformed::yes(part))
    };
    let in_aggregate = |node: LogicalPlan| {
        if !matches!(&node, LogicalPlan::Aggregate(aggregate) if !aggregate.group_expr.is_empty()) {
            return Ok(Transformed::no(node));
        }
        node.map_expressions(|call| call.transform_up(wrap))
    };
    Ok(plan.transform_up_with_subqueries(in_aggregate)?.data)
}

#[derive(Debug, Eq)]
struct Checked(Arc<dyn PhysicalExpr>);

impl PartialEq for Checked {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq(&other.0)
    }
}

impl Hash for Checked {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl fmt::Display for Checked {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.0, out)
    }
}

impl PhysicalExpr for Checked {
    fn data_type(&self, input: &Schema) -> Result<DataType> {
        self.0.data_type(input)
    }

    fn nullable(&self, input: &Schema) -> Result<bool> {
        self.0.nullable(input)
    }

    fn evaluate(&self, pairs: &RecordBatch) -> Result<ColumnarValue> {
        checkpoint();
        self.0.evaluate(pairs)
    }

    fn children(&self) -> Vec<&Arc<dyn PhysicalExpr>> {
        vec![&self.0]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn PhysicalExpr>>) -> Result<Arc<dyn PhysicalExpr>> {
        Ok(Arc::new(Self(children.swap_remove(0))))
    }

    fn fmt_sql(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt_sql(out)
    }
}
