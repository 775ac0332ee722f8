//! `round` and `trunc` multiply a float by a power of ten. Where either overflows, they give Infinity or NaN.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, exec_err};
use datafusion::functions::math;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};
use itertools::izip;

use super::{Amended, shaped_like};

pub(super) fn all() -> Vec<Amended> {
    vec![Amended::new(math::round(), invoke), Amended::new(math::trunc(), invoke)]
}

fn invoke(original: &ScalarUDF, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    let (numbers, places) = match &call.args[..] {
        [numbers, places] if call.return_type().is_floating() => (numbers.clone(), places.clone()),
        _ => return original.invoke_with_args(call),
    };
    let result = original.invoke_with_args(call)?;
    let rows = if let ColumnarValue::Array(array) = &result { array.len() } else { 1 };
    let rounded = doubles(&result, rows)?;
    if rounded.values().iter().fold(true, |all, number| all & number.is_finite()) {
        return Ok(result);
    }
    let numbers = doubles(&numbers, rows)?;
    let places = doubles(&places, rows)?;
    let repaired =
        izip!(&rounded, numbers.values(), places.values()).map(|(rounded, &number, &places)| match rounded {
            None => Ok(None),
            Some(rounded) if rounded.is_finite() => Ok(Some(rounded)),
            // The number has no digits that far to the right.
            Some(_) if places >= 0.0 || !number.is_finite() => Ok(Some(number)),
            // Nor that far to the left.
            Some(rounded) if rounded.is_nan() => Ok(Some(0.0)),
            Some(_) => exec_err!("overflow: {number:e} is out of range when it is rounded to {places} places"),
        });
    let repaired: ArrayRef = Arc::new(repaired.collect::<Result<Float64Array>>()?);
    shaped_like(&result, cast(&repaired, &result.data_type())?)
}

fn doubles(numbers: &ColumnarValue, rows: usize) -> Result<Float64Array> {
    Ok(cast(&numbers.to_array(rows)?, &DataType::Float64)?.as_primitive::<Float64Type>().clone())
}
