//! Which expressions a view may store, and the one spelling under which it stores each.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{Expr, Operator, Volatility};
use sql::Engine;

/// One spelling for expressions that differ only in the order of factors or the case of a unit.
pub fn canonical(expr: Expr, schema: &DFSchema) -> datafusion::common::Result<Expr> {
    let is_number = |expr: &Expr| Engine::type_of(expr, schema).is_ok_and(|data_type| data_type.is_numeric());
    let respelt = expr.transform_up(|mut part| {
        match &mut part {
            Expr::BinaryExpr(binary)
                if matches!(binary.op, Operator::Plus | Operator::Multiply)
                    && binary.left > binary.right
                    && is_number(&binary.left)
                    && is_number(&binary.right) =>
            {
                std::mem::swap(&mut binary.left, &mut binary.right);
            }
            Expr::ScalarFunction(call) if matches!(call.name(), "date_part" | "date_trunc") => {
                if let Some(Expr::Literal(ScalarValue::Utf8(Some(unit)), _)) = call.args.first_mut() {
                    unit.make_ascii_lowercase();
                }
            }
            _ => {}
        }
        Ok(Transformed::yes(part))
    });
    Ok(respelt?.data)
}

/// Whether the expression's value depends on its row alone, so that it may be stored.
pub fn is_timeless(expr: &Expr) -> bool {
    let varies = |part: &Expr| {
        Ok(match part {
            Expr::ScalarFunction(call) => call.func.signature().volatility != Volatility::Immutable,
            Expr::ScalarSubquery(_)
            | Expr::InSubquery(_)
            | Expr::SetComparison(_)
            | Expr::Exists(_)
            | Expr::Placeholder(_) => true,
            _ => false,
        })
    };
    expr.exists(varies).is_ok_and(|varies| !varies)
}
