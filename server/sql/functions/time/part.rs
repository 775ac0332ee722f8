//! `date_part`, which is also EXTRACT. As in DataFusion, every part but the epoch is an integer.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int32Type, IntervalMonthDayNano, TimeUnit};
use datafusion::common::{Result, plan_err};
use datafusion::functions::datetime;
use datafusion::logical_expr::ColumnarValue;

use super::call::{Call, HOUR, MINUTE, SECOND, each};
use super::function::{Function, Kind, Planned, TIMESTAMP};
use super::unit::Unit;

pub fn date_part() -> Function {
    use Kind::*;
    let takes: [&[Kind]; 4] = [&[Text, Moment], &[Text, Time], &[Text, Interval], &[Text, Text]];
    Function::new("date_part", &takes, returns, run).replacing(datetime::date_part())
}

fn returns(planned: &Planned) -> Result<DataType> {
    let Some(name) = planned.constant(0) else { return plan_err!("date_part needs a constant unit") };
    Ok(match Unit::named(name)? {
        Unit::Epoch => DataType::Float64,
        Unit::Nanosecond => DataType::Int64,
        _ => DataType::Int32,
    })
}

fn run(call: &Call) -> Result<ArrayRef> {
    let unit = Unit::of(call)?;
    let operand = ColumnarValue::Array(call.array(1)?);
    let operand = match call.data_type(1) {
        DataType::Interval(_) | DataType::Duration(_) => return of_intervals(call, unit),
        // A text is cast only here, where the unit tells whether range or precision matters more.
        text if text.is_string() && unit == Unit::Nanosecond => {
            operand.cast_to(&DataType::Timestamp(TimeUnit::Nanosecond, None), None)?
        }
        text if text.is_string() => operand.cast_to(&TIMESTAMP, None)?,
        _ => operand,
    };
    // There is no century 0: the first starts with the year 1, and the one before it is -1.
    let ordinal = |year: i32, length: i32| if year > 0 { (year - 1) / length + 1 } else { year / length - 1 };
    let of_year = |year: i32| match unit {
        Unit::Century => ordinal(year, 100),
        Unit::Millennium => ordinal(year, 1000),
        _ => year.div_euclid(10),
    };
    if !matches!(unit, Unit::Decade | Unit::Century | Unit::Millennium) {
        return call.delegate(vec![unit.argument(), operand]);
    }
    let years = call.delegate(vec![Unit::Year.argument(), operand])?;
    Ok(Arc::new(years.as_primitive::<Int32Type>().unary::<_, Int32Type>(of_year)))
}

fn of_intervals(call: &Call, unit: Unit) -> Result<ArrayRef> {
    let intervals = call.intervals(1)?;
    if unit == Unit::Epoch {
        return Ok(Arc::new(Float64Array::from(each(intervals, |interval| Ok(seconds_in(interval)))?)));
    }
    let parts = each(intervals, |interval| {
        let months = i64::from(interval.months);
        let nanos = interval.nanoseconds;
        Ok(match (unit, unit.months(), unit.nanos()) {
            (Unit::Month, ..) => months % 12,
            (Unit::Quarter, ..) => months % 12 / 3 + 1,
            (_, Some(length), _) => months / i64::from(length),
            (Unit::Week, ..) => i64::from(interval.days / 7),
            (Unit::Day, ..) => i64::from(interval.days),
            (Unit::Hour, ..) => nanos / HOUR,
            (Unit::Minute, ..) => nanos % HOUR / MINUTE,
            (.., Some(length)) => nanos % MINUTE / length,
            _ => return Err(unit.unsupported("date_part", "an interval")),
        })
    })?;
    Ok(cast(&Int64Array::from(parts), call.returns())?)
}

/// A whole year counts as 365.25 days here, although it compares equal to 360.
fn seconds_in(interval: IntervalMonthDayNano) -> f64 {
    let months = i128::from(interval.months);
    let seconds = months / 12 * 31_557_600 + (months % 12 * 30 + i128::from(interval.days)) * 86_400;
    let nanos = seconds * i128::from(SECOND) + i128::from(interval.nanoseconds);
    // The smaller count is more often exact as a double.
    if nanos % 1000 == 0 { (nanos / 1000) as f64 / 1e6 } else { nanos as f64 / 1e9 }
}
