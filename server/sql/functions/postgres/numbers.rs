//! Division and rounding.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array};
use datafusion::arrow::compute::{cast, try_binary};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use datafusion::arrow::error::ArrowError;
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::{Signature, Volatility};

use crate::functions::kernel::{Kernel, Returns};

pub(super) fn kernels() -> Vec<Kernel> {
    let doubles = |count| Signature::exact(vec![DataType::Float64; count], Volatility::Immutable);
    vec![
        Kernel::new("divided", doubles(2), Returns::Fixed(DataType::Float64), divided),
        Kernel::new("round_even", doubles(1), Returns::Fixed(DataType::Float64), |all| {
            Ok(Arc::new(all[0].as_primitive::<Float64Type>().unary::<_, Float64Type>(f64::round_ties_even)))
        }),
        Kernel::new("positive", doubles(1), Returns::Fixed(DataType::Float64), |all| {
            match all[0].as_primitive::<Float64Type>().iter().flatten().find(|x| *x <= 0.0) {
                Some(x) => exec_err!("cannot take the logarithm of {x}"),
                None => Ok(all[0].clone()),
            }
        }),
        Kernel::coercing("decimal_of", decimal_types, Returns::Computed(|types| Ok(types[1].clone())), decimal_of),
        Kernel::coercing("round_time", time_types, Returns::Computed(|types| Ok(types[0].clone())), round_time),
    ]
}

fn divided(all: &[ArrayRef]) -> Result<ArrayRef> {
    let quotient = |x: f64, y: f64| if y == 0.0 && !x.is_nan() { Err(ArrowError::DivideByZero) } else { Ok(x / y) };
    let [dividends, divisors] = [0, 1].map(|place| all[place].as_primitive::<Float64Type>());
    let quotients: Float64Array = try_binary(dividends, divisors, quotient)?;
    Ok(Arc::new(quotients))
}

fn decimal_types(given: &[DataType]) -> Result<Vec<DataType>> {
    match given {
        [_, to @ DataType::Decimal128(_, 0..)] => Ok(vec![DataType::Float64, to.clone()]),
        _ => plan_err!("decimal_of needs a number, and a decimal whose type it is to have"),
    }
}

/// The double's first 15 digits, which are those that it was meant to have, rounded half away from zero.
fn units(x: f64, scale: i8) -> Option<i128> {
    let has_digits_to_spare = x.abs() < 10f64.powi(14 - i32::from(scale));
    let text = if has_digits_to_spare { format!("{:.14e}", x.abs()) } else { format!("{:e}", x.abs()) };
    let (mantissa, exponent) = text.split_once('e')?;
    let digits = mantissa.replace('.', "");
    let shift = exponent.parse::<i32>().ok()? + 1 - digits.len() as i32 + i32::from(scale);
    let digits: i128 = digits.parse().ok()?;
    let size = match 10i128.checked_pow(shift.unsigned_abs()) {
        power if shift >= 0 => digits.checked_mul(power?)?,
        power => power.map_or(0, |power| (digits + power / 2) / power),
    };
    Some(if x < 0.0 { -size } else { size })
}

fn decimal_of(all: &[ArrayRef]) -> Result<ArrayRef> {
    let &DataType::Decimal128(digits, scale) = all[1].data_type() else {
        return exec_err!("decimal_of needs a decimal");
    };
    let convert = |x: f64| {
        let fitting = units(x, scale).filter(|units| units.unsigned_abs() < 10u128.pow(digits.into()));
        fitting.ok_or_else(|| ArrowError::CastError(format!("overflow: {x} does not fit DECIMAL({digits},{scale})")))
    };
    let decimals: Decimal128Array = all[0].as_primitive::<Float64Type>().try_unary(convert)?;
    Ok(Arc::new(decimals.with_precision_and_scale(digits, scale)?))
}

fn time_types(given: &[DataType]) -> Result<Vec<DataType>> {
    match given {
        [DataType::Timestamp(_, zone), _] => {
            Ok(vec![DataType::Timestamp(TimeUnit::Microsecond, zone.clone()), DataType::Int64])
        }
        _ => plan_err!("round_time needs a timestamp, and the digits of its seconds"),
    }
}

fn round_time(all: &[ArrayRef]) -> Result<ArrayRef> {
    let round = |micros: i64, digits: i64| {
        let step = 10i64.pow(6 - digits.clamp(0, 6) as u32);
        Ok(micros.saturating_add(step / 2).div_euclid(step) * step)
    };
    let micros = cast(&all[0], &DataType::Int64)?;
    let rounded: Int64Array =
        try_binary(micros.as_primitive::<Int64Type>(), all[1].as_primitive::<Int64Type>(), round)?;
    Ok(cast(&rounded, all[0].data_type())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_double_is_rounded_by_the_digits_that_it_shows() {
        let rounded = [1.005, -2.675, 1e-30, 123_456_789_012_345.67, f64::NAN].map(|x| units(x, 2));
        assert_eq!(rounded, [Some(101), Some(-268), Some(0), Some(12_345_678_901_234_567), None]);
    }
}
