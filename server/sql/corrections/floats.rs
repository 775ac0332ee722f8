//! Gives computed floats one zero and one NaN (apache/datafusion#22826, #25186, #7273).
//!
//! Arrow sorts and hashes floats by their bits. `round(-0.2)` is `-0.0`, which would be a group apart from `0.0`,
//! and a NaN whose sign is set would sort below every number. Stored floats are already like this.
//!
//! It also keeps the simplifier from reading `power(a, log(a, b))` as `b` (apache/datafusion#25137).

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, lit};

use crate::functions::canonical_float;

/// `is_read_by_value` where the bits make no difference, as in arithmetic.
#[recursive::recursive]
pub(super) fn canonical(expr: Expr, schema: &DFSchema, is_read_by_value: bool) -> Result<Transformed<Expr>> {
    let (computes, reads_by_value) = match &expr {
        Expr::Literal(ScalarValue::Float64(Some(value)), _) if value.to_bits() == (-0f64).to_bits() => {
            return Ok(Transformed::yes(lit(0f64)));
        }
        Expr::BinaryExpr(binary) => (binary.op.is_numerical_operators(), binary.op.is_numerical_operators()),
        Expr::Negative(_) => (true, true),
        Expr::ScalarFunction(call) if *call.func == *canonical_float() => (false, true),
        Expr::ScalarFunction(call) => (!matches!(call.name(), "nearest_double" | "coalesce" | "random"), false),
        Expr::Cast(cast) => (cast.expr.get_type(schema).is_ok_and(|from| from.is_string()), false),
        Expr::AggregateFunction(call) => (false, matches!(call.func.name(), "sum" | "avg") && !call.params.distinct),
        _ => (false, false),
    };
    let is_wanted = computes && !is_read_by_value && expr.get_type(schema).is_ok_and(|own| own.is_floating());
    let inner = expr.map_children(|part| canonical(part, schema, reads_by_value))?;
    Ok(if is_wanted { Transformed::yes(canonical_float().call(vec![inner.data])) } else { inner })
}
