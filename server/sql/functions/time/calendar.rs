//! Small functions that build a timestamp, move one, or look it up in the calendar.

use std::sync::Arc;

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use datafusion::arrow::array::{ArrayRef, BooleanArray, StringArray};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use datafusion::common::{Result, exec_datafusion_err};

use super::call::{Call, both, each, timestamp_out_of_range};
use super::function::{Function, Kind, Planned, TIMESTAMP};
use super::pattern::{day_name, month_name};

pub fn all() -> Vec<Function> {
    use Kind::*;
    let namer = |name, run| Function::new(name, &[&[Moment]], |_| Ok(DataType::Utf8), run);
    let fields = [Integer, Integer, Integer, Integer, Integer, Double];
    vec![
        namer("dayname", |call| names(call, day_name)),
        namer("monthname", |call| names(call, month_name)),
        Function::new("last_day", &[&[Moment]], |_| Ok(DataType::Date32), last_day),
        Function::new("isfinite", &[&[Moment], &[Interval], &[Double]], |_| Ok(DataType::Boolean), isfinite),
        Function::new("date_add", &[&[Timestamp, Interval], &[Date, Integer]], sum_type, date_add),
        Function::new("make_timestamp", &[&fields, &[Integer]], |_| Ok(TIMESTAMP), make_timestamp),
    ]
}

/// A day that the new month lacks becomes its last.
pub fn add_months(time: NaiveDateTime, months: i32) -> Result<NaiveDateTime> {
    let count = Months::new(months.unsigned_abs());
    let moved = if months < 0 { time.checked_sub_months(count) } else { time.checked_add_months(count) };
    moved.ok_or_else(timestamp_out_of_range)
}

fn add_days(time: NaiveDateTime, days: i64) -> Result<NaiveDateTime> {
    TimeDelta::try_days(days).and_then(|days| time.checked_add_signed(days)).ok_or_else(timestamp_out_of_range)
}

fn names(call: &Call, name: fn(NaiveDate) -> &'static str) -> Result<ArrayRef> {
    Ok(Arc::new(StringArray::from(each(call.local_times(0)?, |time| Ok(name(time.date())))?)))
}

fn last_day(call: &Call) -> Result<ArrayRef> {
    let last = |time: NaiveDateTime| time.with_day(time.num_days_in_month().into()).ok_or_else(timestamp_out_of_range);
    call.instant_result(each(call.local_times(0)?, last)?)
}

/// Arrow has no infinite dates or intervals.
fn isfinite(call: &Call) -> Result<ArrayRef> {
    if *call.data_type(0) == DataType::Float64 {
        return Ok(Arc::new(BooleanArray::from(each(call.numbers::<Float64Type>(0)?, |it| Ok(it.is_finite()))?)));
    }
    Ok(Arc::new(BooleanArray::new(vec![true; call.rows].into(), call.array(0)?.logical_nulls())))
}

fn sum_type(planned: &Planned) -> Result<DataType> {
    use TimeUnit::{Microsecond, Millisecond, Second};
    Ok(match planned.data_type(0) {
        _ if planned.data_type(1).is_integer() => DataType::Date32,
        // The interval may hold a fraction of a second.
        DataType::Timestamp(Second | Millisecond, zone) => DataType::Timestamp(Microsecond, zone.clone()),
        _ => planned.type_like(0),
    })
}

fn date_add(call: &Call) -> Result<ArrayRef> {
    let instants = call.instants(0)?;
    if call.data_type(1).is_integer() {
        let rows = both(instants, call.numbers::<Int64Type>(1)?);
        return call.instant_result(each(rows, |(date, days)| add_days(date, days))?);
    }
    let zone = call.zone(0)?;
    call.instant_result(each(both(instants, call.intervals(1)?), |(mut instant, interval)| {
        if interval.months != 0 || interval.days != 0 {
            let local = add_months(zone.local(instant)?, interval.months)?;
            instant = zone.instant(add_days(local, interval.days.into())?)?;
        }
        instant.checked_add_signed(TimeDelta::nanoseconds(interval.nanoseconds)).ok_or_else(timestamp_out_of_range)
    })?)
}

fn make_timestamp(call: &Call) -> Result<ArrayRef> {
    let field = |index| call.numbers::<Int64Type>(index);
    if call.count() == 1 {
        let instant =
            |micros| Ok(DateTime::from_timestamp_micros(micros).ok_or_else(timestamp_out_of_range)?.naive_utc());
        return call.instant_result(each(field(0)?, instant)?);
    }
    let dates = both(field(0)?, both(field(1)?, field(2)?));
    let times = both(field(3)?, both(field(4)?, call.numbers::<Float64Type>(5)?));
    call.instant_result(each(both(dates, times), |((year, (month, day)), (hour, (minute, seconds)))| {
        let made = date_of(year, month, day).zip(time_of(hour, minute, seconds));
        made.and_then(|(date, time)| date.and_time(NaiveTime::MIN).checked_add_signed(time)).ok_or_else(|| {
            exec_datafusion_err!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{seconds:02} is not a timestamp")
        })
    })?)
}

/// There is no year 0, and -1 is 1 BC.
fn date_of(year: i64, month: i64, day: i64) -> Option<NaiveDate> {
    let year = i32::try_from(year).ok().filter(|year| *year != 0)?;
    NaiveDate::from_ymd_opt(year + i32::from(year < 0), month.try_into().ok()?, day.try_into().ok()?)
}

/// PostgreSQL lets a minute have its 60th second, and a day end at 24:00:00.
fn time_of(hour: i64, minute: i64, seconds: f64) -> Option<TimeDelta> {
    if !((0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&seconds)) {
        return None;
    }
    let time =
        TimeDelta::minutes(hour * 60 + minute) + TimeDelta::microseconds((seconds * 1e6).round_ties_even() as i64);
    (time <= TimeDelta::days(1)).then_some(time)
}
