//! `to_char` and `strftime`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray, StringBuilder};
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::compute::{cast, is_not_null};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::cast::as_string_array;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::functions::datetime;
use datafusion::logical_expr::ColumnarValue;

use super::call::{Call, Latest, Values, both};
use super::function::{Function, Kind};
use super::number_pattern::NumberPattern;
use super::pattern::{self, Item};
use super::print::Printable;

pub fn to_char() -> Function {
    use Kind::*;
    let takes: [&[Kind]; 4] = [&[Moment, Text], &[Time, Text], &[Interval, Text], &[Number, Text]];
    Function::new("to_char", &takes, |_| Ok(DataType::Utf8), run).replacing(datetime::to_char())
}

/// DuckDB takes the arguments in either order.
pub fn strftime() -> Function {
    let run = |call: &Call| {
        let (value, format) = if call.data_type(0).is_string() { (1, 0) } else { (0, 1) };
        let is_zoned = matches!(call.data_type(value), DataType::Timestamp(_, Some(_)));
        timestamps(call, value, is_zoned, call.texts(format)?, pattern::duckdb)
    };
    let takes: [&[Kind]; 2] = [&[Kind::Moment, Kind::Text], &[Kind::Text, Kind::Moment]];
    Function::new("strftime", &takes, |_| Ok(DataType::Utf8), run)
}

fn run(call: &Call) -> Result<ArrayRef> {
    if call.data_type(0).is_numeric() {
        return numbers(call);
    }
    let is_duration = matches!(call.data_type(0), DataType::Duration(_));
    let is_datafusions = |format: &str| {
        format.contains('%') || is_duration && ["iso8601", "pretty"].iter().any(|it| it.eq_ignore_ascii_case(format))
    };
    let value = || call.array(0).map(ColumnarValue::Array);
    match call.constant(1) {
        Some(format) if is_datafusions(format) => {
            call.delegate(vec![value()?, ColumnarValue::Scalar(ScalarValue::from(format))])
        }
        Some(_) => by_postgres(call, call.texts(1)?),
        None => {
            let formats = call.texts(1)?;
            let only = |theirs| formats.iter().map(move |format| format.filter(|it| is_datafusions(it) == theirs));
            let ours = by_postgres(call, only(false).collect())?;
            let their_formats: StringArray = only(true).collect();
            let is_theirs = is_not_null(&their_formats)?;
            let theirs = call.delegate(vec![value()?, ColumnarValue::Array(Arc::new(their_formats))])?;
            Ok(zip(&is_theirs, &theirs, &ours)?)
        }
    }
}

fn by_postgres(call: &Call, mut formats: Values<&str>) -> Result<ArrayRef> {
    // PostgreSQL gives NULL for an empty format.
    formats.iter_mut().for_each(|format| *format = format.filter(|format| !format.is_empty()));
    let parse = |format: &str| Ok(pattern::postgres(format));
    match call.data_type(0) {
        DataType::Timestamp(_, None) => timestamps(call, 0, false, formats, parse),
        DataType::Timestamp(..) | DataType::Date32 | DataType::Date64 => timestamps(call, 0, true, formats, parse),
        _ => print_all(call.intervals(0)?, formats, parse, |interval, items, out| {
            Printable::interval(interval).print(items, out)
        }),
    }
}

fn timestamps(
    call: &Call,
    index: usize,
    is_zoned: bool,
    formats: Values<&str>,
    parse: fn(&str) -> Result<Vec<Item>>,
) -> Result<ArrayRef> {
    let zone = is_zoned.then_some(call.zone(index)?);
    print_all(call.instants(index)?, formats, parse, |instant, items, out| {
        Printable::timestamp(instant, zone)?.print(items, out)
    })
}

fn numbers(call: &Call) -> Result<ArrayRef> {
    let formats = call.texts(1)?;
    if call.data_type(0).is_floating() {
        let precision = if *call.data_type(0) == DataType::Float64 { f64::DIGITS } else { f32::DIGITS };
        return print_all(call.numbers::<Float64Type>(0)?, formats, NumberPattern::parse, |number, pattern, out| {
            pattern.print_float(number, precision as usize, out);
            Ok(())
        });
    }
    // As text, integers and decimals of every width keep all their digits.
    let texts = cast(&call.array(0)?, &DataType::Utf8)?;
    let texts = as_string_array(&texts)?;
    print_all(texts.iter().collect(), formats, NumberPattern::parse, |number, pattern, out| {
        pattern.print_exact(number, out);
        Ok(())
    })
}

fn print_all<T, P>(
    values: Values<T>,
    formats: Values<&str>,
    parse: impl Fn(&str) -> Result<P>,
    print: impl Fn(T, &P, &mut String) -> Result<()>,
) -> Result<ArrayRef> {
    let mut results = StringBuilder::with_capacity(values.len(), values.len() * 16);
    let mut latest = Latest::new();
    let mut text = String::new();
    for row in both(values, formats) {
        let Some((value, format)) = row else {
            results.append_null();
            continue;
        };
        text.clear();
        print(value, latest.get(format, &parse)?, &mut text)?;
        // The builder panics when its offsets overflow.
        if results.values_slice().len() + text.len() > i32::MAX as usize {
            return exec_err!("the formatted text is too long");
        }
        results.append_value(&text);
    }
    Ok(Arc::new(results.finish()))
}
