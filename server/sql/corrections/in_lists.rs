//! Keeps the simplifier from merging IN lists as if they were sets.
//!
//! It turns `x NOT IN (1) OR x NOT IN (2)` into TRUE and `x IN (1) AND x IN (2)` into FALSE, which
//! is wrong where `x` is NULL, and it takes a NULL or a column in a list for a plain value. It also
//! makes such lists out of `x = 1 OR x = 2`. Only lists that test equal expressions are merged, so
//! each list gets a wrapper of its own.

use std::hash::{BuildHasher, Hash};

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use crate::functions::make_opaque;
use crate::is_constant;

/// `only_truth_counts` where FALSE and NULL have one effect, as they do in WHERE. There a list of
/// constants is left as it is, so that it can still skip row groups.
pub(super) fn keep_apart(mut expr: Expr, only_truth_counts: bool) -> Result<Transformed<Expr>> {
    let changed = match &mut expr {
        Expr::BinaryExpr(BinaryExpr { op: Operator::And | Operator::Or, .. }) if only_truth_counts => {
            return expr.map_children(|side| keep_apart(side, true));
        }
        Expr::InList(within) if only_truth_counts && !within.negated && within.list.iter().all(is_constant) => false,
        Expr::InList(within) => make_opaque(&mut within.expr, label((&within.list, within.negated))),
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            let mut changed = false;
            for side in [left, right] {
                if let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = &mut **side {
                    let tested = if is_constant(left) { right } else { left };
                    changed |= make_opaque(tested, 0);
                }
            }
            changed
        }
        _ => false,
    };
    Transformed::new_transformed(expr, changed).transform_data(|expr| expr.map_children(|part| keep_apart(part, false)))
}

/// Equal expressions must stay equal, so the label follows from the list.
fn label(list: impl Hash) -> u32 {
    foldhash::fast::FixedState::default().hash_one(list) as u32
}
