//! The optimizer reads `x ~ '.*'` as `x IS NOT NULL`, which is FALSE where it should be NULL (apache/datafusion#24379).

use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, lit};

use crate::sql::is_constant;

/// Spells the pattern in a way that the optimizer does not know. Returns whether it changed the expression.
pub(super) fn correct(expr: &mut Expr) -> datafusion::common::Result<bool> {
    use Operator::*;
    let Expr::BinaryExpr(BinaryExpr { op: RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch, right, .. }) =
        expr
    else {
        return Ok(false);
    };
    let mut pattern = &mut **right;
    while let Expr::Cast(cast) = pattern {
        pattern = &mut cast.expr;
    }
    let is_anything =
        is_constant(pattern) && pattern.as_literal().and_then(ScalarValue::try_as_str).flatten() == Some(".*");
    if is_anything {
        *pattern = lit(".*?");
    }
    Ok(is_anything)
}
