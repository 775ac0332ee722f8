//! Lets a cast of text take the spellings of dates, timestamps and decimals that Arrow refuses, such as
//! `'2024-01-05 10:00'` and `'1e2'` (apache/arrow-rs#10664). The cast stays, and the text under it is respelt.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable};

use super::wide_decimals;
use crate::functions::Castable;

/// Returns whether it changed the operand.
pub(super) fn correct(operand: &mut Expr, to: &DataType, schema: &DFSchema) -> Result<bool> {
    let from = operand.get_type(schema)?;
    wide_decimals::check(&from, to)?;
    let Some(castable) = Castable::of(&from, to) else { return Ok(false) };
    let function = castable.function();
    match operand {
        Expr::Literal(text, _) => *text = castable.value(text)?,
        Expr::ScalarFunction(call) if call.name() == function.name() => return Ok(false),
        _ => *operand = function.call(vec![std::mem::take(operand)]),
    }
    Ok(true)
}

/// What the corrected cast of a literal gives.
pub(crate) fn cast_literal(value: &ScalarValue, to: &DataType) -> Result<ScalarValue> {
    let from = value.data_type();
    wide_decimals::check(&from, to)?;
    match Castable::of(&from, to) {
        Some(castable) => castable.value(value)?.cast_to(to),
        None => value.cast_to(to),
    }
}
