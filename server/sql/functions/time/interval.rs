//! Building, scaling and normalizing intervals.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use datafusion::common::{Result, exec_err};

use super::call::{Call, DAY, HOUR, MINUTE, both, each, interval_out_of_range, nanos_in};
use super::function::{Function, INTERVAL, Kind};

const LENGTH: DataType = DataType::Decimal128(38, 0);
const MONTH: i128 = 30 * DAY as i128;

pub fn length() -> Function {
    Function::new("interval_length", &[&[Kind::Interval]], |_| Ok(LENGTH), lengths)
}

pub fn times() -> Function {
    let run = |call: &Call| scale_all(call, |interval, factor| scale(interval, |amount| amount * factor));
    Function::new("interval_times", &[&[Kind::Interval, Kind::Double]], |_| Ok(INTERVAL), run)
}

pub fn divided() -> Function {
    let run = |call: &Call| {
        scale_all(call, |interval, divisor| {
            if divisor == 0.0 { exec_err!("division by zero") } else { scale(interval, |amount| amount / divisor) }
        })
    };
    Function::new("interval_divided", &[&[Kind::Interval, Kind::Double]], |_| Ok(INTERVAL), run)
}

pub fn others() -> Vec<Function> {
    use Kind::{Double, Integer};
    let justifier = |name, run| Function::new(name, &[&[Kind::Interval]], |_| Ok(INTERVAL), run);
    let fields = [Integer, Integer, Integer, Integer, Integer, Integer, Double];
    let prefixes: Vec<_> = (0..=fields.len()).map(|count| &fields[..count]).collect();
    vec![
        justifier("justify_days", |call| map(call, justify_days)),
        justifier("justify_hours", |call| map(call, justify_hours)),
        justifier("justify_interval", |call| map(call, justify_interval)),
        Function::new("make_interval", &prefixes, |_| Ok(INTERVAL), make_interval)
            .parameters(&["years", "months", "weeks", "days", "hours", "mins", "secs"]),
    ]
}

/// With months of 30 days and days of 24 hours.
pub fn nanos_of(interval: IntervalMonthDayNano) -> i128 {
    i128::from(interval.months) * MONTH + i128::from(interval.days) * i128::from(DAY) + i128::from(interval.nanoseconds)
}

fn checked(months: i128, days: i128, nanos: i128) -> Result<IntervalMonthDayNano> {
    match (months.try_into(), days.try_into(), nanos.try_into()) {
        (Ok(months), Ok(days), Ok(nanos)) => Ok(IntervalMonthDayNano::new(months, days, nanos)),
        _ => Err(interval_out_of_range()),
    }
}

fn lengths(call: &Call) -> Result<ArrayRef> {
    let array = call.array(0)?;
    let lengths: Decimal128Array = match array.data_type() {
        DataType::Duration(unit) => {
            let tick = i128::from(nanos_in(*unit));
            cast(&array, &DataType::Int64)?.as_primitive::<Int64Type>().unary(|ticks| i128::from(ticks) * tick)
        }
        _ => cast(&array, &INTERVAL)?.as_primitive::<IntervalMonthDayNanoType>().unary(nanos_of),
    };
    Ok(Arc::new(lengths.with_data_type(LENGTH)))
}

fn map(call: &Call, compute: fn(IntervalMonthDayNano) -> Result<IntervalMonthDayNano>) -> Result<ArrayRef> {
    call.interval_result(each(call.intervals(0)?, compute)?)
}

fn scale_all(call: &Call, compute: fn(IntervalMonthDayNano, f64) -> Result<IntervalMonthDayNano>) -> Result<ArrayRef> {
    let rows = both(call.intervals(0)?, call.numbers::<Float64Type>(1)?);
    call.interval_result(each(rows, |(interval, number)| compute(interval, number))?)
}

/// A fraction of a month spills into days, and a fraction of a day into hours. Nothing is carried up:
/// half of `1 month 1 day` is `15 days 12 hours`, and twice `20 hours` is `40 hours`.
pub fn scale(interval: IntervalMonthDayNano, apply: impl Fn(f64) -> f64) -> Result<IntervalMonthDayNano> {
    // Without it, a third of a month would be a hair short of ten days.
    let six_places = |amount: f64| (amount * 1e6).round_ties_even() / 1e6;
    let months = apply(interval.months.into());
    let days = apply(interval.days.into());
    let spilt_days = six_places(months.fract() * 30.0);
    let spilt_seconds = six_places((days.fract() + spilt_days - spilt_days.trunc()) * 86_400.0);
    let whole_days = days.trunc() + spilt_days.trunc() + (spilt_seconds / 86_400.0).trunc();
    // The result is in whole microseconds if the operand is.
    let tick = if interval.nanoseconds % 1000 == 0 { 1000 } else { 1 };
    let ticks = apply((interval.nanoseconds / tick) as f64) + spilt_seconds % 86_400.0 * (1e9 / tick as f64);
    if !(months + whole_days + ticks).is_finite() {
        return Err(interval_out_of_range());
    }
    checked(months as i128, whole_days as i128, (ticks.round_ties_even() as i128).saturating_mul(tick.into()))
}

/// Carries whole multiples of `size` from `low` to `high`, and leaves both with the same sign.
fn carry(high: i128, low: i128, size: i128) -> (i128, i128) {
    let total = high * size + low;
    (total / size, total % size)
}

fn justify_days(interval: IntervalMonthDayNano) -> Result<IntervalMonthDayNano> {
    let (months, days) = carry(interval.months.into(), interval.days.into(), 30);
    checked(months, days, interval.nanoseconds.into())
}

fn justify_hours(interval: IntervalMonthDayNano) -> Result<IntervalMonthDayNano> {
    let (days, nanos) = carry(interval.days.into(), interval.nanoseconds.into(), DAY.into());
    checked(interval.months.into(), days, nanos)
}

fn justify_interval(interval: IntervalMonthDayNano) -> Result<IntervalMonthDayNano> {
    let nanos = nanos_of(interval);
    checked(nanos / MONTH, nanos % MONTH / i128::from(DAY), nanos % i128::from(DAY))
}

fn make_interval(call: &Call) -> Result<ArrayRef> {
    // What one of each argument adds to the months, the days and the nanoseconds.
    let weights = [[12, 0, 0], [1, 0, 0], [0, 7, 0], [0, 1, 0], [0, 0, HOUR], [0, 0, MINUTE]];
    let mut totals = vec![Some([0_i128; 3]); call.rows];
    for (index, weight) in weights.into_iter().enumerate().take(call.count()) {
        totals = each(both(totals, call.numbers::<Int64Type>(index)?), |(total, amount)| {
            Ok([0, 1, 2].map(|field| total[field] + i128::from(amount) * i128::from(weight[field])))
        })?;
    }
    let seconds = if call.count() > 6 { call.numbers::<Float64Type>(6)? } else { vec![Some(0.0); call.rows] };
    call.interval_result(each(both(totals, seconds), |([months, days, nanos], seconds)| {
        if !seconds.is_finite() {
            return Err(interval_out_of_range());
        }
        let micros = (seconds * 1e6).round_ties_even() as i128;
        checked(months, days, nanos.saturating_add(micros.saturating_mul(1000)))
    })?)
}
