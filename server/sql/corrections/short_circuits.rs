//! Lets a test protect the one beside it, as in `y <> 0 AND x / y > 1` (apache/datafusion#8927).
//!
//! DataFusion computes both sides of AND and OR for a whole batch, and turns a boolean CASE into those.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::Case;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{merge_schema, split_binary_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, binary_expr, cast, lit};
use optimizer::may_fail;

use crate::plans;

/// Each level repeats its terms, so a deeper nest is left as it is.
const MOST_LEVELS: usize = 6;

/// Before the optimizer: a boolean CASE yields a number, so that it stays a CASE. Returns whether it changed.
pub(super) fn keep_case(expr: &mut Expr, schema: &DFSchema) -> bool {
    let is_at_risk = matches!(expr, Expr::Case(_))
        && may_fail(expr, schema)
        && expr.get_type(schema).is_ok_and(|own| own == DataType::Boolean);
    let (Expr::Case(case), true) = (&mut *expr, is_at_risk) else { return false };
    for result in case.when_then_expr.iter_mut().map(|(_, then)| then).chain(&mut case.else_expr) {
        **result = cast(std::mem::take(result), DataType::Int8);
    }
    *expr = cast(std::mem::take(expr), DataType::Boolean);
    true
}

/// After the optimizer, when each test has found its place.
pub(super) fn protect(plan: LogicalPlan) -> Result<LogicalPlan> {
    let protected = plan.transform_up_with_subqueries(|node| {
        if !plans::any_expr(&node, |part| connective(part).is_some()) {
            return Ok(Transformed::no(node));
        }
        let schema = merge_schema(&node.inputs());
        let names = NamePreserver::new(&node);
        let only_truth_counts = matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
        let keys = if let LogicalPlan::Join(join) = &node { join.on.clone() } else { Vec::new() };
        node.map_expressions(|expr| {
            if !may_fail(&expr, &schema) || keys.iter().any(|(left, right)| expr == *left || expr == *right) {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            Ok(Transformed::yes(name.restore(in_order(expr, &schema, only_truth_counts)?)))
        })
    });
    Ok(protected?.data)
}

fn connective(expr: &Expr) -> Option<Operator> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. }) => Some(*op),
        _ => None,
    }
}

/// How often AND and OR take turns on the way down.
#[recursive::recursive]
fn levels(expr: &Expr) -> usize {
    let mut deepest = 0;
    let _ = expr.apply_children(|part| {
        deepest =
            deepest.max(levels(part) + usize::from(connective(expr).is_some() && connective(part) != connective(expr)));
        Ok(TreeNodeRecursion::Continue)
    });
    deepest
}

#[recursive::recursive]
fn in_order(expr: Expr, schema: &DFSchema, only_truth_counts: bool) -> Result<Expr> {
    let Some(op) =
        connective(&expr).filter(|_| may_fail(&expr, schema) && !expr.is_volatile() && levels(&expr) <= MOST_LEVELS)
    else {
        return Ok(expr.map_children(|part| in_order(part, schema, false).map(Transformed::yes))?.data);
    };
    let join = |terms: Vec<Expr>| terms.into_iter().reduce(|left, right| binary_expr(left, op, right));
    let (risky, safe): (Vec<Expr>, Vec<Expr>) =
        split_binary_owned(expr, op).into_iter().partition(|term| may_fail(term, schema));
    let risky = risky.into_iter().map(|term| in_order(term, schema, only_truth_counts)).collect::<Result<Vec<_>>>()?;
    let safe = join(safe);
    let mut terms: Vec<Expr> = safe.clone().into_iter().chain(risky).collect();
    // Any term but the last can settle the outcome.
    let settles = |term: &Expr| match op {
        Operator::And if only_truth_counts => term.clone().is_not_true(),
        Operator::And => term.clone().is_false(),
        _ => term.clone().is_true(),
    };
    let arms = terms[..terms.len() - 1]
        .iter()
        .map(|term| (Box::new(settles(term)), Box::new(lit(op == Operator::Or))))
        .collect();
    let otherwise = if only_truth_counts { terms.pop() } else { join(terms) };
    let case = Expr::Case(Case::new(None, arms, otherwise.map(Box::new)));
    // The safe tests stay outside too, where they can skip row groups.
    Ok(safe.filter(|_| op == Operator::And && only_truth_counts).into_iter().fold(case, |case, safe| safe.and(case)))
}
