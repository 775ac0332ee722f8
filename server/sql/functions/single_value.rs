//! The value of a scalar subquery, which is an error if the subquery has more than one row.

use base::error::Kind;
use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use datafusion::logical_expr::{ScalarUDF, Signature, Volatility};

use super::kernel::{Kernel, Returns};

/// It takes a row's value and the count of rows.
pub fn single_value() -> ScalarUDF {
    let returns = Returns::Computed(|arguments| Ok(arguments[0].clone()));
    Kernel::new("single_value", Signature::any(2, Volatility::Immutable), returns, check).into()
}

fn check(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    if arguments[1].as_primitive::<Int64Type>().iter().flatten().any(|rows| rows > 1) {
        let error = Kind::QueryFailed.error("a subquery that is used as a value gave more than one row");
        return Err(error.hint("Aggregate it, or add ORDER BY and LIMIT 1.").into());
    }
    Ok(arguments[0].clone())
}
