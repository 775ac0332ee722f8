//! Leaves common subexpressions as they are in a plan that calls one window function twice.
//!
//! DataFusion moves such a call into a projection, which cannot compute it (apache/datafusion#15190).

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::common_subexpr_eliminate::CommonSubexprEliminate;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::plans;

#[derive(Debug)]
pub(super) struct ShareAllButWindows;

impl OptimizerRule for ShareAllButWindows {
    fn name(&self) -> &str {
        "common_sub_expression_eliminate"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if !plan.exists(|node| Ok(matches!(node, LogicalPlan::Window(_))))? {
            return CommonSubexprEliminate::new().rewrite(plan, config);
        }
        let shared = CommonSubexprEliminate::new().rewrite(plan.clone(), config)?;
        let has_stray_call = |node: &LogicalPlan| {
            let has_call = plans::any_expr(node, |part| matches!(part, Expr::WindowFunction(_)));
            Ok(has_call && !matches!(node, LogicalPlan::Window(_)))
        };
        Ok(if shared.data.exists(has_stray_call)? { Transformed::no(plan) } else { shared })
    }
}
