//! `sign`, `mod`, `div` and `width_bucket`. They are exact for integers and decimals.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array, Float64Array, Int32Array};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, i256};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::logical_expr::binary::binary_numeric_coercion;

use super::super::kernel::{Kernel, Returns};
use super::arguments::Parameter::{Integer, Number};
use super::arguments::{argument, converted, integers, strictly, takes};

const WHOLE_DECIMAL: DataType = DataType::Decimal128(38, 0);

pub(super) fn kernels() -> Vec<Kernel> {
    let bucket = takes(&[Number, Number, Number, Integer]);
    vec![
        Kernel::new("sign", takes(&[Number]), Returns::Computed(|types| Ok(whole_type(types))), sign),
        Kernel::new("mod", takes(&[Number, Number]), Returns::Computed(|types| Ok(common_type(types))), remainder),
        Kernel::new("div", takes(&[Number, Number]), Returns::Computed(|types| Ok(whole_type(types))), quotient),
        Kernel::new("width_bucket", bucket, Returns::Fixed(DataType::Int32), width_bucket),
    ]
}

/// An integer type, a 128-bit decimal, or DOUBLE.
fn common_type(types: &[DataType]) -> DataType {
    let known = types.iter().filter(|data_type| !data_type.is_null()).cloned();
    let common = known.reduce(|a, b| binary_numeric_coercion(&a, &b).unwrap_or(DataType::Float64));
    match common {
        // DataFusion would round the float to a decimal.
        _ if types.iter().any(DataType::is_floating) => DataType::Float64,
        Some(DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) | DataType::Decimal256(_, scale)) => {
            DataType::Decimal128(38, scale.min(38))
        }
        common => common.unwrap_or(DataType::Float64),
    }
}

fn whole_type(types: &[DataType]) -> DataType {
    Some(common_type(types)).filter(|common| !common.is_decimal()).unwrap_or(WHOLE_DECIMAL)
}

fn types_of(arguments: &[ArrayRef]) -> Vec<DataType> {
    arguments.iter().map(|argument| argument.data_type().clone()).collect()
}

/// The first `N` arguments, in their common type.
fn alike<const N: usize>(arguments: &[ArrayRef]) -> Result<[ArrayRef; N]> {
    let operands = &arguments[..N.min(arguments.len())];
    let common = common_type(&types_of(operands));
    let operands = operands.iter().map(|operand| converted(operand, &common)).collect::<Result<Vec<_>>>()?;
    operands.try_into().map_err(|_| exec_datafusion_err!("{N} numbers are needed"))
}

fn sign(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let numbers = converted(argument(arguments, 0)?, &DataType::Float64)?;
    // Unlike `signum`, this gives 0 for zero and NaN.
    let sign_of = |number: f64| f64::from(i8::from(number > 0.0) - i8::from(number < 0.0));
    let signs: ArrayRef = Arc::new(numbers.as_primitive::<Float64Type>().unary::<_, Float64Type>(sign_of));
    converted(&signs, &whole_type(&types_of(arguments)))
}

fn remainder(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let [dividends, divisors] = alike(arguments)?;
    converted(&numeric::rem(&dividends, &divisors)?, dividends.data_type())
}

fn quotient(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let [dividends, divisors] = alike(arguments)?;
    let by_zero = || exec_datafusion_err!("division by zero");
    match dividends.data_type() {
        DataType::Decimal128(..) => {
            // The scales are the same, so they cancel.
            let [a, b] = [&dividends, &divisors].map(|operand| operand.as_primitive::<Decimal128Type>());
            let one = |row| a.value(row).checked_div(b.value(row)).map(Some).ok_or_else(by_zero);
            Ok(Arc::new(strictly(arguments, one).collect::<Result<Decimal128Array>>()?.with_data_type(WHOLE_DECIMAL)))
        }
        DataType::Float64 => {
            let [a, b] = [&dividends, &divisors].map(|operand| operand.as_primitive::<Float64Type>());
            let one = |row| match b.value(row) {
                0.0 => Err(by_zero()),
                // Adding zero turns -0.0 into 0.0.
                divisor => Ok(Some((a.value(row) / divisor).trunc() + 0.0)),
            };
            Ok(Arc::new(strictly(arguments, one).collect::<Result<Float64Array>>()?))
        }
        _ => Ok(numeric::div(&dividends, &divisors)?),
    }
}

fn width_bucket(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let mut operands: [ArrayRef; 3] = alike(arguments)?;
    if operands[0].data_type().is_integer() {
        for operand in &mut operands {
            *operand = converted(operand, &WHOLE_DECIMAL)?;
        }
    }
    let counts = integers(arguments, 3)?;
    let one = |row| {
        let Some(count) = i32::try_from(counts.value(row)).ok().filter(|count| (1..i32::MAX).contains(count)) else {
            return exec_err!("width_bucket needs a count of buckets from 1 to {}", i32::MAX - 1);
        };
        let bucket = if operands[0].data_type().is_floating() {
            float_bucket(operands.each_ref().map(|operand| operand.as_primitive::<Float64Type>().value(row)), count)
        } else {
            exact_bucket(operands.each_ref().map(|operand| operand.as_primitive::<Decimal128Type>().value(row)), count)
        };
        bucket.map(Some)
    };
    Ok(Arc::new(strictly(arguments, one).collect::<Result<Int32Array>>()?))
}

fn exact_bucket(operands: [i128; 3], count: i32) -> Result<i32> {
    let [value, from, to] = operands.map(i256::from_i128);
    bucket(operands, count, || ((value - from) * i256::from(count) / (to - from)).as_i128() as i32)
}

fn float_bucket([value, from, to]: [f64; 3], count: i32) -> Result<i32> {
    if value.is_nan() || !from.is_finite() || !to.is_finite() {
        return exec_err!("width_bucket needs finite bounds, and a value that is not NaN");
    }
    bucket([value, from, to], count, || {
        let scaled = f64::from(count) * (value - from);
        let width = to - from;
        if scaled.is_finite() && width.is_finite() {
            return (scaled / width) as i32;
        }
        // The difference of two halves cannot overflow.
        (f64::from(count) * ((value / 2.0 - from / 2.0) / (to / 2.0 - from / 2.0))) as i32
    })
}

/// `buckets_before` is asked only about a value between the bounds, which may be in either order.
fn bucket<T: PartialOrd>([value, from, to]: [T; 3], count: i32, buckets_before: impl Fn() -> i32) -> Result<i32> {
    let (is_before, is_past) = match from.partial_cmp(&to) {
        Some(Ordering::Less) => (value < from, value >= to),
        Some(Ordering::Greater) => (value > from, value <= to),
        _ => return exec_err!("width_bucket needs two bounds that differ"),
    };
    Ok(match (is_before, is_past) {
        (true, _) => 0,
        (_, true) => count + 1,
        _ => buckets_before().min(count - 1) + 1,
    })
}
