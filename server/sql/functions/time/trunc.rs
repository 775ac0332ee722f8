//! `date_trunc`.

use chrono::{Datelike, Days, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Weekday};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion::common::{DataFusionError, Result};
use datafusion::functions::datetime;
use datafusion::logical_expr::ColumnarValue;

use super::call::{Call, Latest, SECOND, Values, both, each, timestamp_out_of_range};
use super::function::{Function, INTERVAL, Kind, Planned};
use super::unit::Unit;
use super::zone::Zone;

pub fn date_trunc() -> Function {
    use Kind::*;
    let takes: [&[Kind]; 3] = [&[Text, Timestamp], &[Text, Time], &[Text, Interval]];
    Function::new("date_trunc", &takes, returns, run).replacing(datetime::date_trunc())
}

/// `date_trunc` with a third argument. It has a name of its own, so that no rule for the other takes it for that.
pub fn date_trunc_in_zone() -> Function {
    let run = |call: &Call| {
        let mut latest = Latest::new();
        let zones = each(call.texts(2)?, |name| latest.get(name, Zone::named).copied())?;
        truncate_timestamps(call, Unit::of(call)?, zones)
    };
    Function::new("date_trunc_in_zone", &[&[Kind::Text, Kind::TimestampTz, Kind::Text]], returns, run)
}

fn returns(planned: &Planned) -> Result<DataType> {
    Ok(if matches!(planned.data_type(1), DataType::Interval(_)) { INTERVAL } else { planned.type_like(1) })
}

fn run(call: &Call) -> Result<ArrayRef> {
    let unit = Unit::of(call)?;
    // Always an array: DataFusion rounds a constant before 1970 up to its millisecond.
    let delegate = || call.delegate(vec![unit.argument(), ColumnarValue::Array(call.array(1)?)]);
    match call.data_type(1) {
        DataType::Interval(_) | DataType::Duration(_) => {
            call.interval_result(each(call.intervals(1)?, |interval| truncate_interval(interval, unit))?)
        }
        // It fails on a far year, and on a unit above years.
        DataType::Timestamp(..) => {
            let zones = || Ok::<_, DataFusionError>(vec![Some(call.zone(1)?); call.array(1)?.len()]);
            delegate().or_else(|_| truncate_timestamps(call, unit, zones()?))
        }
        _ => delegate(),
    }
}

fn truncate_timestamps(call: &Call, unit: Unit, zones: Values<Zone>) -> Result<ArrayRef> {
    call.instant_result(each(both(zones, call.instants(1)?), |(zone, instant)| {
        let local = zone.local(instant)?;
        match unit.nanos().filter(|_| unit != Unit::Day) {
            // Going back by the excess keeps an hour that occurs twice apart from its twin.
            Some(length) => {
                let nanos = i64::from(local.num_seconds_from_midnight()) * SECOND + i64::from(local.nanosecond());
                instant.checked_sub_signed(TimeDelta::nanoseconds(nanos % length)).ok_or_else(timestamp_out_of_range)
            }
            None => zone.instant(period_start(local.date(), unit)?),
        }
    })?)
}

fn period_start(date: NaiveDate, unit: Unit) -> Result<NaiveDateTime> {
    let january = |year| NaiveDate::from_ymd_opt(year, 1, 1);
    // Centuries and millennia start with a year that ends in 1.
    let from_one = |years: i32| january((date.year() - 1).div_euclid(years) * years + 1);
    let start = match unit {
        Unit::Day => Some(date),
        Unit::Week => date.checked_sub_days(Days::new(date.weekday().num_days_from_monday().into())),
        Unit::Month => date.with_day(1),
        Unit::Quarter => NaiveDate::from_ymd_opt(date.year(), date.month0() / 3 * 3 + 1, 1),
        Unit::Year => january(date.year()),
        Unit::IsoYear => NaiveDate::from_isoywd_opt(date.iso_week().year(), 1, Weekday::Mon),
        Unit::Decade => january(date.year().div_euclid(10) * 10),
        Unit::Century => from_one(100),
        Unit::Millennium => from_one(1000),
        _ => return Err(unit.unsupported("date_trunc", "a timestamp")),
    };
    Ok(start.ok_or_else(timestamp_out_of_range)?.and_time(NaiveTime::MIN))
}

fn truncate_interval(interval: IntervalMonthDayNano, unit: Unit) -> Result<IntervalMonthDayNano> {
    let IntervalMonthDayNano { months, days, nanoseconds } = interval;
    match (unit.months(), unit.nanos()) {
        (Some(length), _) => Ok(IntervalMonthDayNano::new(months - months % length, 0, 0)),
        _ if unit == Unit::Day => Ok(IntervalMonthDayNano::new(months, days, 0)),
        (_, Some(length)) => Ok(IntervalMonthDayNano::new(months, days, nanoseconds - nanoseconds % length)),
        _ => Err(unit.unsupported("date_trunc", "an interval")),
    }
}
