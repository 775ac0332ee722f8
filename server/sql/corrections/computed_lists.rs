//! Spells out an IN list whose items are computed for each row.
//!
//! DataFusion finds out whether a list is constant by computing it over no rows. A CASE then gives one value, and
//! is taken to have that value always.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, in_list};

use crate::plans;

/// After the optimizer, which can put a CASE in place of a column.
pub(super) fn spell_out_all(plan: LogicalPlan) -> Result<LogicalPlan> {
    let spelt_out = plan.transform_up_with_subqueries(|node| {
        if !plans::any_expr(&node, is_computed_list) {
            return Ok(Transformed::no(node));
        }
        let names = NamePreserver::new(&node);
        node.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(spell_out(expr)?.update_data(|expr| name.restore(expr)))
        })
    });
    Ok(spelt_out?.data)
}

pub(super) fn spell_out(expr: Expr) -> Result<Transformed<Expr>> {
    expr.transform_up(|part| match (is_computed_list(&part), part) {
        (true, Expr::InList(InList { expr, list, negated })) => {
            let (computed, plain): (Vec<Expr>, Vec<Expr>) = list.into_iter().partition(is_computed);
            let listed = (!plain.is_empty()).then(|| in_list(*expr.clone(), plain, false));
            let tests = listed.into_iter().chain(computed.into_iter().map(|item| Expr::eq(*expr.clone(), item)));
            let any = plans::balanced(tests.collect(), Operator::Or);
            Ok(Transformed::yes(if negated { Expr::Not(Box::new(any)) } else { any }))
        }
        (_, other) => Ok(Transformed::no(other)),
    })
}

fn is_computed(item: &Expr) -> bool {
    item.try_as_col().is_none() && item.any_column_refs()
}

fn is_computed_list(part: &Expr) -> bool {
    matches!(part, Expr::InList(within) if within.list.iter().any(is_computed))
}
