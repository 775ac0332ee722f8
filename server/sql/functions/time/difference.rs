//! The distance between two moments by the calendar: `age` and `date_diff`.

use std::sync::Arc;

use chrono::{Datelike, NaiveDateTime, Timelike};
use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion::common::{Result, exec_err};
use datafusion::functions::datetime;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{Expr, ScalarUDF};

use super::call::{Call, DAY, Latest, SECOND, both, each, interval_out_of_range};
use super::function::{Function, INTERVAL, Kind};
use super::unit::Unit;

pub fn all() -> Vec<Function> {
    use Kind::{Moment, Text};
    vec![
        Function::new("age", &[&[Moment, Moment], &[Moment]], |_| Ok(INTERVAL), ages).reading_clock(with_both_ends),
        Function::new("date_diff", &[&[Text, Moment, Moment]], |_| Ok(DataType::Int64), date_diff).alias("datediff"),
    ]
}

pub fn nanos_since_1970(instant: NaiveDateTime) -> i128 {
    i128::from(instant.and_utc().timestamp()) * i128::from(SECOND) + i128::from(instant.nanosecond())
}

/// `age(x)` is `age(current_date, x)`. With both ends it no longer reads the clock, so a view may store it.
fn with_both_ends(mut args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
    if args.len() == 1 {
        match datetime::current_date().simplify(Vec::new(), context)? {
            ExprSimplifyResult::Simplified(today) => args.insert(0, today),
            ExprSimplifyResult::Original(_) => return Ok(ExprSimplifyResult::Original(args)),
        }
    }
    let immutable = Function::new("age", &[&[Kind::Moment, Kind::Moment]], |_| Ok(INTERVAL), ages);
    Ok(ExprSimplifyResult::Simplified(ScalarUDF::from(immutable).call(args)))
}

fn ages(call: &Call) -> Result<ArrayRef> {
    if call.count() == 1 {
        return exec_err!("age with one argument needs the date of the query");
    }
    call.interval_result(each(both(call.instants(0)?, call.instants(1)?), |(end, start)| {
        Ok(if start <= end { age(end, start) } else { age(start, end).wrapping_neg() })
    })?)
}

/// Subtracts field by field. A borrowed month is as long as the month of `start`.
fn age(end: NaiveDateTime, start: NaiveDateTime) -> IntervalMonthDayNano {
    let time = |at: NaiveDateTime| i64::from(at.num_seconds_from_midnight()) * SECOND + i64::from(at.nanosecond());
    let mut months = month_number(end) - month_number(start);
    let mut days = end.day() as i32 - start.day() as i32;
    let mut nanos = time(end) - time(start);
    if nanos < 0 {
        nanos += DAY;
        days -= 1;
    }
    if days < 0 {
        days += i32::from(start.num_days_in_month());
        months -= 1;
    }
    IntervalMonthDayNano::new(months, days, nanos)
}

fn month_number(time: NaiveDateTime) -> i32 {
    time.year() * 12 + time.month0() as i32
}

fn date_diff(call: &Call) -> Result<ArrayRef> {
    let mut latest = Latest::new();
    let rows = both(call.texts(0)?, both(call.instants(1)?, call.instants(2)?));
    let counts = each(rows, |(name, (start, end))| boundaries(*latest.get(name, Unit::named)?, start, end))?;
    Ok(Arc::new(Int64Array::from(counts)))
}

/// How many periods start after `start`, up to `end`. As in DuckDB, weeks are whole spans of seven days instead.
fn boundaries(unit: Unit, start: NaiveDateTime, end: NaiveDateTime) -> Result<i64> {
    match (unit, unit.months(), unit.nanos()) {
        (_, Some(length), _) => {
            Ok((month_number(end).div_euclid(length) - month_number(start).div_euclid(length)).into())
        }
        (.., Some(length)) => {
            let period = |time| nanos_since_1970(time).div_euclid(length.into());
            (period(end) - period(start)).try_into().map_err(|_| interval_out_of_range())
        }
        (Unit::Week, ..) => Ok((end.date() - start.date()).num_weeks()),
        (Unit::IsoYear, ..) => Ok((end.iso_week().year() - start.iso_week().year()).into()),
        _ => Err(unit.unsupported("date_diff", "timestamps")),
    }
}
