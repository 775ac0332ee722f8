//! Spells some expressions so that the simplifier's faulty rules do not match them.

use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, lit};

use crate::functions::{make_opaque, unknowable};
use crate::is_constant;

/// Returns whether it changed the expression.
pub(super) fn disguise(expr: &mut Expr, schema: &DFSchema) -> bool {
    use Operator::*;
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            op: RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch, right, ..
        }) => disguise_pattern(right),
        Expr::ScalarFunction(call) if call.func.name() == "regexp_like" => {
            call.args.get_mut(1).is_some_and(disguise_pattern)
        }
        // It repeats all but the last argument, which would double with each level.
        Expr::ScalarFunction(call)
            if call.func.name() == "coalesce"
                && let Some(Expr::ScalarFunction(inner)) = call.args.first()
                && inner.func == call.func =>
        {
            let inner = inner.args.clone();
            call.args.splice(..1, inner);
            true
        }
        // `k ^ k` would be 0 where `k` is NULL (apache/datafusion#24246, #24248).
        Expr::BinaryExpr(BinaryExpr { left, op: BitwiseXor, right }) => make_opaque(left, 1) | make_opaque(right, 2),
        // `x % 1` would be 0 for a decimal too.
        Expr::BinaryExpr(BinaryExpr { left, op: Modulo, right })
            if is_constant(right) && left.get_type(schema).is_ok_and(|own| own.is_decimal()) =>
        {
            **right = unknowable(std::mem::take(right));
            true
        }
        _ => false,
    }
}

/// `x ~ '.*'` would be FALSE where `x` is NULL (apache/datafusion#24379). A plain pattern becomes a LIKE, in which
/// a backslash, `_` and `%` mean something else.
fn disguise_pattern(mut pattern: &mut Expr) -> bool {
    const NOTHING_MORE: &str = ").*?";
    while let Expr::Cast(cast) = pattern {
        pattern = &mut cast.expr;
    }
    let Some(text) = pattern.as_literal().and_then(ScalarValue::try_as_str).flatten() else { return false };
    let is_misread = (text == ".*" || text.contains(['\\', '_', '%']))
        && !text.ends_with(NOTHING_MORE)
        && regex::Regex::new(text).is_ok();
    if is_misread {
        *pattern = lit(format!("(?:{text}{NOTHING_MORE}"));
    }
    is_misread
}
