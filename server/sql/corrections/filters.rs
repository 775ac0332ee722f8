//! Keeps DataFusion from pushing a filter where it changes the answer.
//!
//! - It pushes a test that reads no column, such as `'all' = 'b'`, below a total, which then has a row all the same.
//! - It merges tests of one column wrongly if a literal stands on the left (apache/datafusion#24763).

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, binary_expr};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use itertools::Itertools;

use crate::plans;

#[derive(Debug)]
pub(super) struct PushDownSafeFilters;

impl OptimizerRule for PushDownSafeFilters {
    fn name(&self) -> &str {
        "push_down_filter"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(&self, mut plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        let mut tests = Vec::new();
        while let LogicalPlan::Filter(filter) = plan {
            tests.splice(..0, split_conjunction_owned(filter.predicate).into_iter().map(literal_last));
            plan = Arc::unwrap_or_clone(filter.input);
        }
        let is_barrier = match &plan {
            LogicalPlan::Aggregate(node) => matches!(node.group_expr[..], [] | [Expr::GroupingSet(_)]),
            other => matches!(other, LogicalPlan::Extension(_)),
        };
        let plan = plans::filter(plan, tests.into_iter().unique());
        if is_barrier { Ok(Transformed::no(plan)) } else { PushDownFilter::new().rewrite(plan, config) }
    }
}

fn literal_last(test: Expr) -> Expr {
    match test {
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if left.as_literal().is_some()
                && let Some(swapped) = op.swap() =>
        {
            binary_expr(*right, swapped, *left)
        }
        other => other,
    }
}
