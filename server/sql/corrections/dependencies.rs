//! Hides that a GROUP BY's keys are unique from whatever could repeat its rows.
//!
//! DataFusion goes on believing it after an UNNEST, or after a join and a second GROUP BY. It then drops a
//! DISTINCT, a key of ORDER BY or a whole join.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::LogicalPlan;

use crate::functions::make_opaque;
use crate::plans;

pub(super) fn hide(plan: LogicalPlan) -> Result<LogicalPlan> {
    Ok(hide_under(plan, false)?.data)
}

#[recursive::recursive]
fn hide_under(plan: LogicalPlan, may_repeat: bool) -> Result<Transformed<LogicalPlan>> {
    use LogicalPlan::*;
    let below = may_repeat || matches!(plan, Join(_) | Unnest(_) | Aggregate(_) | Distinct(_) | RecursiveQuery(_));
    // A semi or an anti join only looks rows up on its right.
    let mut is_looked_up =
        [false, matches!(&plan, Join(join) if matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti))]
            .into_iter();
    let input = |input| hide_under(input, below & !is_looked_up.next().unwrap_or(false));
    let mut node =
        plan.map_subqueries(|subquery| hide_under(subquery, false))?.transform_data(|plan| plan.map_children(input))?;
    if node.transformed {
        // A schema holds what was believed when it was made.
        node = node.map_data(LogicalPlan::recompute_schema)?;
    }
    let keys = match &node.data {
        Aggregate(node) if may_repeat => node.schema.fields().len() - node.aggr_expr.len(),
        Distinct(input) if may_repeat => input.input().schema().fields().len(),
        _ => return Ok(node),
    };
    let keys = node.data.schema().columns()[..keys].to_vec();
    let opaque = |mut key| {
        make_opaque(&mut key, 0);
        key
    };
    plans::wrapping(node.data, |column| keys.contains(column), opaque).map(Transformed::yes)
}
