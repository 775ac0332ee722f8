//! Keeps the simplifier from dropping a cast that changes values (apache/datafusion#23095, #14303).
//!
//! It reads `CAST(price AS DECIMAL(10,0)) = 3` as `price = 3.00`, and `TRY_CAST(v AS SMALLINT) > 1` as `v > 1`.

use base::types::is_utc;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, ExprSchemable};

use crate::functions::{make_opaque, nearest_double};

/// A DOUBLE holds any number of this many digits.
const DOUBLE_DIGITS: u8 = 15;

/// Returns whether it changed the expression.
pub(super) fn correct(expr: &mut Expr, schema: &DFSchema) -> Result<bool> {
    let (operand, to, is_try) = match expr {
        Expr::Cast(cast) => (&mut *cast.expr, cast.field.data_type(), false),
        Expr::TryCast(cast) => (&mut *cast.expr, cast.field.data_type(), true),
        _ => return Ok(false),
    };
    let from = operand.get_type(schema)?;
    if matches!(from, DataType::Decimal128(digits, _) if digits > DOUBLE_DIGITS) && *to == DataType::Float64 {
        *expr = nearest_double().call(vec![std::mem::take(operand)]);
        return Ok(true);
    }
    let changes_values = from != *to && (is_try || rounds(&from, to));
    Ok(changes_values && operand.as_literal().is_none() && make_opaque(expr, 0))
}

fn rounds(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (DataType::Decimal128(_, from), DataType::Decimal128(_, to)) => from > to,
        (DataType::Decimal128(_, scale), _) => *scale > 0 && to.is_integer(),
        (DataType::Timestamp(from, from_zone), DataType::Timestamp(to, to_zone)) => {
            from > to || !(is_utc(from_zone.as_deref()) && is_utc(to_zone.as_deref()))
        }
        _ => from.is_temporal() != to.is_temporal() && from.is_numeric() != to.is_numeric(),
    }
}
