//! Hides what DataFusion's physical planner would infer about the order and the values of some rows.
//!
//! It skips a sort, or groups rows as they stream past, where it believes them to be in order already. Several
//! of its beliefs are false:
//!
//! - A column that is constant on one side of an outer join is constant after it, where it may be NULL.
//! - A sort can be moved below a LIMIT with an OFFSET (apache/datafusion#24958).
//! - A join of sorted inputs is sorted by both (apache/datafusion#25052).
//! - A cast to TIME, an AND and a running `max` keep the order of what they read.
//! - A window can be computed backwards, also for `array_agg`.
//! - The keys of a GROUP BY are unique by their places, wherever a projection moves them.
//! - Columns that are equal in one branch of a UNION are equal in all.
//!
//! All of them start from a sort, a window, a series, an outer join or a union. So each of those gets a
//! projection above it that passes the values on, but not what is known of them.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::functions::unknowable;
use crate::plans;

pub(super) fn hide(plan: LogicalPlan) -> Result<LogicalPlan> {
    hide_under(plan, false)
}

fn is_ordered_aggregate(part: &Expr) -> bool {
    matches!(part, Expr::AggregateFunction(call) if !call.params.order_by.is_empty())
}

/// `order_counts` if some node above would make use of an order.
#[recursive::recursive]
fn hide_under(plan: LogicalPlan, order_counts: bool) -> Result<LogicalPlan> {
    let counts_below = match plan {
        LogicalPlan::Sort(_) | LogicalPlan::Window(_) | LogicalPlan::Aggregate(_) => true,
        // It has to see the sort that it rests on.
        LogicalPlan::Limit(_) => false,
        _ => order_counts,
    };
    // A window can also be left without its sort where its keys are known to be constant.
    let hides_inputs =
        matches!(plan, LogicalPlan::Window(_)) || (order_counts && matches!(plan, LogicalPlan::Union(_)));
    let input = |input| {
        let input = hide_under(input, counts_below && !hides_inputs)?;
        if hides_inputs { plans::wrapping(input, |_| true, unknowable) } else { Ok(input) }
    };
    let plan = plan.map_subqueries(|subquery| hide(subquery).map(Transformed::yes))?.data;
    let plan = plan.map_children(|child| input(child).map(Transformed::yes))?.data;
    let is_hidden: Box<dyn Fn(&Column) -> bool> = match &plan {
        _ if !order_counts => return Ok(plan),
        LogicalPlan::Sort(_) | LogicalPlan::Limit(_) | LogicalPlan::Window(_) => Box::new(|_| true),
        LogicalPlan::Aggregate(_) if plans::any_expr(&plan, is_ordered_aggregate) => Box::new(|_| true),
        LogicalPlan::TableScan(scan) if scan.table_name.table().ends_with("()") => Box::new(|_| true),
        LogicalPlan::Join(join) => {
            let optional = match join.join_type {
                JoinType::Left => join.right.schema().clone(),
                JoinType::Right => join.left.schema().clone(),
                JoinType::Full => join.schema.clone(),
                _ => return Ok(plan),
            };
            Box::new(move |column| optional.has_column(column))
        }
        _ => return Ok(plan),
    };
    plans::wrapping(plan, is_hidden, unknowable)
}
