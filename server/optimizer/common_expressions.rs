//! Computes once what a projection would compute several times.
//!
//! ```text
//! a = price * qty, b = price * qty * tax     becomes     #1 = price * qty     and then     a = #1, b = #1 * tax
//! ```

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use foldhash::HashMap;

use crate::column::{ColumnId, Columns};
use crate::plan::{Node, Operator, Plan};

pub(crate) fn hoist_repeats(plan: &mut Plan) -> Result<()> {
    plan.needed_subplans()
        .into_iter()
        .try_for_each(|subplan| hoist(&mut plan.subplans[subplan].root, &mut plan.columns))
}

/// A part of these is not computed for every row, and may fail on the others.
fn is_conditional(expr: &Expr) -> bool {
    expr.short_circuits() || matches!(expr, Expr::HigherOrderFunction(_))
}

#[recursive::recursive]
fn hoist(node: &mut Node, columns: &mut Columns) -> Result<()> {
    if let Operator::Project(exprs) = &mut node.operator {
        let repeats = repeats_in(exprs)?;
        if !repeats.is_empty() {
            let mut hoisted = Vec::new();
            for value in repeats {
                hoisted.push((columns.add_for(&value)?, value));
            }
            let known: HashMap<&Expr, ColumnId> = hoisted.iter().map(|(column, value)| (value, *column)).collect();
            let replace = |part: Expr| match known.get(&part) {
                Some(column) => Ok(Transformed::new(column.expr(), true, TreeNodeRecursion::Jump)),
                None if matches!(part, Expr::HigherOrderFunction(_)) => {
                    Ok(Transformed::new(part, false, TreeNodeRecursion::Jump))
                }
                None => Ok(Transformed::no(part)),
            };
            for (_, expr) in exprs {
                *expr = std::mem::take(expr).transform_down(replace)?.data;
            }
            node.inputs[0] = std::mem::take(&mut node.inputs[0]).extended(hoisted);
        }
    }
    node.inputs.iter_mut().try_for_each(|input| hoist(input, columns))
}

/// The largest parts that come more than once.
fn repeats_in(exprs: &[(ColumnId, Expr)]) -> Result<Vec<Expr>> {
    let mut seen: HashMap<&Expr, usize> = HashMap::default();
    let mut repeats = Vec::new();
    for (_, expr) in exprs {
        expr.apply(|part| {
            if matches!(part, Expr::Column(_) | Expr::Literal(..) | Expr::Placeholder(_)) {
                return Ok(TreeNodeRecursion::Jump);
            }
            let times = *seen.entry(part).and_modify(|times| *times += 1).or_insert(1);
            if times == 2 && !part.is_volatile() {
                repeats.push(part.clone());
            }
            Ok(if times > 1 || is_conditional(part) { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue })
        })?;
    }
    Ok(repeats)
}
