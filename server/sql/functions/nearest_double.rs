//! A decimal as the DOUBLE that is nearest to it. Arrow's cast rounds twice, and can miss by the last digit.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{ScalarUDF, Signature, Volatility};

use super::kernel::{Kernel, Returns};

/// A DOUBLE holds every integer up to this, and every power of ten up to that.
const EXACT_UNITS: u128 = 1 << 53;
const EXACT_POWER: i8 = 22;

pub fn nearest_double() -> ScalarUDF {
    Kernel::new("nearest_double", Signature::any(1, Volatility::Immutable), Returns::Fixed(DataType::Float64), convert)
        .into()
}

fn convert(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let decimals = arguments[0].as_primitive::<Decimal128Type>();
    let scale = decimals.scale();
    let divisor = 10f64.powi(scale.into());
    let is_exact = (0..=EXACT_POWER).contains(&scale);
    Ok(Arc::new(decimals.unary::<_, Float64Type>(|units| match is_exact && units.unsigned_abs() <= EXACT_UNITS {
        true => units as i64 as f64 / divisor,
        false => format!("{units}e{}", -i32::from(scale)).parse().unwrap_or(f64::NAN),
    })))
}
