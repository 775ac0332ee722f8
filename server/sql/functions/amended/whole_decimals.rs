//! `ceil` and `floor` of a decimal get one more digit, which 999.9 needs to become 1000.0 (apache/datafusion#22511).

use std::sync::Arc;

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use datafusion::common::Result;
use datafusion::functions::math;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF};

use super::Amended;

pub(super) fn all() -> Vec<Amended> {
    let ceil = Arc::new(Arc::unwrap_or_clone(math::ceil()).with_aliases(["ceiling"]));
    let amended = |original| Amended { returns: widened, may_rewrite: keeps_type, ..Amended::new(original, invoke) };
    vec![amended(ceil), amended(math::floor())]
}

fn widened(data_type: &DataType) -> DataType {
    match *data_type {
        DataType::Decimal128(digits @ ..DECIMAL128_MAX_PRECISION, scale @ 1..) => {
            DataType::Decimal128(digits + 1, scale)
        }
        _ => data_type.clone(),
    }
}

/// The simplifier turns `floor(x) = 1` into bounds on `x` that have the type of the result.
fn keeps_type(arguments: &[Expr], context: &SimplifyContext) -> bool {
    arguments.iter().all(|argument| context.get_data_type(argument).is_ok_and(|own| own == widened(&own)))
}

fn invoke(original: &ScalarUDF, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    if let [number] = &mut call.args[..]
        && number.data_type().is_decimal()
    {
        *number = number.cast_to(call.return_field.data_type(), None)?;
    }
    original.invoke_with_args(call)
}
