//! Draws a random value once for each row (apache/datafusion#25457, #25477).
//!
//! The simplifier spells out BETWEEN, IN and `coalesce`, and so repeats their operands.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, ident};

use crate::plans;

pub(super) fn draw_once(plan: LogicalPlan) -> Result<LogicalPlan> {
    let repeats_a_draw = |part: &Expr| {
        let repeats = matches!(part, Expr::Between(_) | Expr::InList(_))
            || matches!(part, Expr::ScalarFunction(call) if matches!(call.name(), "coalesce" | "nvl" | "nvl2"));
        repeats && part.exists(|inner| Ok(is_draw(inner))).unwrap_or(false)
    };
    let mut count = 0;
    let drawn = plan.transform_up_with_subqueries(|node| {
        if node.inputs().len() != 1 || !plans::any_expr(&node, repeats_a_draw) {
            return Ok(Transformed::no(node));
        }
        let mut draws = Vec::new();
        let mut hoist = |part: Expr| {
            if !is_draw(&part) {
                return Ok(Transformed::no(part));
            }
            count += 1;
            draws.push(part.alias(format!("__drawn_{count}")));
            Ok(Transformed::new(ident(format!("__drawn_{count}")), true, TreeNodeRecursion::Jump))
        };
        let exprs = node
            .expressions()
            .into_iter()
            .map(|expr| Ok(expr.transform_down(&mut hoist)?.data))
            .collect::<Result<_>>()?;
        let input = plans::extend(node.inputs()[0].clone(), draws)?;
        plans::project(node.with_new_exprs(exprs, vec![input])?, plans::columns(&node)).map(Transformed::yes)
    });
    Ok(drawn?.data)
}

/// The names of the server's own functions are in capitals.
fn is_draw(part: &Expr) -> bool {
    matches!(part, Expr::ScalarFunction(call) if part.is_volatile_node() && !call.name().starts_with(char::is_uppercase))
}
