//! Hides what is known of the keys of ROLLUP, CUBE and GROUPING SETS.
//!
//! Under `WHERE region = 'East'`, DataFusion takes `region` to be constant above the aggregate too, though a
//! subtotal has NULL there. It then drops `region` from ORDER BY and PARTITION BY.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::functions::unknowable;
use crate::plans;

pub(super) fn hide_keys(plan: LogicalPlan) -> Result<LogicalPlan> {
    let hidden = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Aggregate(node) if matches!(node.group_expr[..], [Expr::GroupingSet(_)]) => {
            let keys = node.group_expr[0].column_refs();
            let input = plans::wrapping(Arc::unwrap_or_clone(node.input), |column| keys.contains(column), unknowable)?;
            plans::aggregate(input, node.group_expr, node.aggr_expr).map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(hidden?.data)
}
