//! Turns DISTINCT aggregates, whose sets of values cannot spill, into sorts, which can.
//!
//! Sorted by the group and the argument, a row is the first with its value if its rank is its number:
//!
//! ```sql
//! SELECT g, count(DISTINCT x) FROM t GROUP BY g
//!
//! SELECT g, count(x) FILTER (WHERE r = n)
//! FROM (SELECT *, rank() OVER w AS r, row_number() OVER w AS n FROM t WINDOW w AS (ORDER BY g, x)) GROUP BY g
//! ```

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::functions_window::rank::rank_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, ident, when};
use itertools::Itertools;

use crate::{is_constant, plans};

/// The plan must have no correlated subquery left, and must not yet be analyzed.
pub fn mark_first_rows(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut marks = 0;
    let rewrite = |node: LogicalPlan| match &node {
        // A row stands in several grouping sets, and is first in only some.
        LogicalPlan::Aggregate(aggregate)
            if plans::any_expr(&node, |part| matches!(part, Expr::AggregateFunction(call) if call.params.distinct))
                && !plans::any_expr(&node, |part| part.is_volatile_node() || matches!(part, Expr::GroupingSet(_))) =>
        {
            marked(aggregate, &NamePreserver::new(&node), &mut marks).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(node)),
    };
    Ok(plan.transform_up_with_subqueries(rewrite)?.data)
}

fn marked(node: &Aggregate, names: &NamePreserver, marks: &mut usize) -> Result<LogicalPlan> {
    let mut input = Arc::unwrap_or_clone(node.input.clone());
    let first_mark = *marks;
    let mut orders = Vec::new();
    let mut mark = |part: Expr| {
        let mut call = match part {
            Expr::AggregateFunction(call) if call.params.distinct => call,
            other => return Ok(Transformed::no(other)),
        };
        let params = &mut call.params;
        let filter = params.filter.take().map(|filter| filter.is_true());
        // An argument may raise an error in a row that FILTER rejects.
        let where_kept = |argument: &Expr| match &filter {
            Some(filter) => when(filter.clone(), argument.clone()).end(),
            None => Ok(argument.clone()),
        };
        let arguments = params.args.iter().map(where_kept).collect::<Result<Vec<_>>>()?;
        let keys = node.group_expr.iter().map(|key| key.clone().unalias()).chain(filter.clone()).chain(arguments);
        let order = keys.filter(|key| !is_constant(key)).unique().map(|key| key.sort(true, true)).collect_vec();
        if order.is_empty() {
            params.filter = filter.map(Box::new);
            return Ok(Transformed::yes(Expr::AggregateFunction(call)));
        }
        // Calls with one argument share their marks.
        let known = orders.iter().position(|known| *known == order);
        let mark = first_mark + known.unwrap_or(orders.len());
        let rank = format!("__rank_{mark}");
        let number = format!("__number_{mark}");
        if known.is_none() {
            input = plans::numbered(std::mem::take(&mut input), rank_udwf(), Vec::new(), order.clone(), &rank)?;
            input = plans::numbered(std::mem::take(&mut input), row_number_udwf(), Vec::new(), order.clone(), &number)?;
            orders.push(order);
            *marks += 1;
        }
        let is_first = filter.into_iter().fold(ident(rank).eq(ident(number)), Expr::and);
        (params.distinct, params.filter) = (false, Some(Box::new(is_first)));
        Ok(Transformed::yes(Expr::AggregateFunction(call)))
    };
    let under_its_name = |call: &Expr| Ok(names.save(call).restore(call.clone().transform_up(&mut mark)?.data));
    let calls = node.aggr_expr.iter().map(under_its_name).collect::<Result<_>>()?;
    Aggregate::try_new_with_schema(Arc::new(input), node.group_expr.clone(), calls, node.schema.clone())
        .map(LogicalPlan::Aggregate)
}
