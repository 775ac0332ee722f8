//! `date_bin`.

use chrono::{DateTime, Datelike, NaiveDateTime, TimeDelta};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::functions::datetime;
use datafusion::logical_expr::ColumnarValue;

use super::calendar::add_months;
use super::call::{Call, SECOND, both, each, timestamp_out_of_range};
use super::difference::nanos_since_1970;
use super::function::{Function, Kind};
use super::interval::nanos_of;

pub fn date_bin() -> Function {
    use Kind::*;
    let takes: [&[Kind]; 4] =
        [&[Interval, Timestamp], &[Interval, Timestamp, Timestamp], &[Interval, Time], &[Interval, Time, Time]];
    Function::new("date_bin", &takes, |planned| Ok(planned.type_like(1)), run).replacing(datetime::date_bin())
}

fn run(call: &Call) -> Result<ArrayRef> {
    if !matches!(call.data_type(1), DataType::Timestamp(..)) {
        return call.delegate(call.arguments().to_vec());
    }
    if let Some(bins) = delegated(call) {
        return Ok(bins);
    }
    let epoch = || Ok(vec![Some(DateTime::UNIX_EPOCH.naive_utc()); call.rows]);
    let origins = if call.count() > 2 { call.instants(2) } else { epoch() }?;
    let rows = both(call.intervals(0)?, both(call.instants(1)?, origins));
    call.instant_result(each(rows, |(stride, (instant, origin))| bin(stride, instant, origin))?)
}

/// DataFusion's answer, unless it failed or gave NULL for a far year.
fn delegated(call: &Call) -> Option<ArrayRef> {
    let instants = call.array(1).ok()?;
    let nulls = instants.null_count();
    let stride = call.argument(0).ok()?;
    let ColumnarValue::Scalar(ScalarValue::IntervalMonthDayNano(Some(length))) = stride else { return None };
    if nanos_of(*length) <= 0 {
        return None;
    }
    let mut args = vec![stride.clone(), ColumnarValue::Array(instants)];
    if let Some(origin) = call.arguments().get(2) {
        let ColumnarValue::Scalar(origin) = origin else { return None };
        let nanos = match *origin {
            ScalarValue::TimestampNanosecond(nanos, _) => nanos?,
            ScalarValue::TimestampMicrosecond(micros, _) => micros?.checked_mul(1000)?,
            _ => return None,
        };
        args.push(ColumnarValue::Scalar(ScalarValue::TimestampNanosecond(Some(nanos), None)));
    }
    call.delegate(args).ok().filter(|bins| bins.null_count() == nulls)
}

fn bin(stride: IntervalMonthDayNano, instant: NaiveDateTime, origin: NaiveDateTime) -> Result<NaiveDateTime> {
    let length = nanos_of(stride);
    if length <= 0 {
        return exec_err!("the stride of date_bin must be greater than zero");
    }
    if stride.months == 0 {
        let excess = (nanos_since_1970(instant) - nanos_since_1970(origin)).rem_euclid(length);
        let excess = TimeDelta::new((excess / i128::from(SECOND)) as i64, (excess % i128::from(SECOND)) as u32);
        return excess.and_then(|excess| instant.checked_sub_signed(excess)).ok_or_else(timestamp_out_of_range);
    }
    if stride.days != 0 || stride.nanoseconds != 0 {
        return exec_err!("the stride of date_bin cannot mix months with days or hours");
    }
    let months = (instant.year() - origin.year()) * 12 + instant.month() as i32 - origin.month() as i32;
    let months = months - months.rem_euclid(stride.months);
    let start = add_months(origin, months)?;
    if start <= instant { Ok(start) } else { add_months(origin, months.saturating_sub(stride.months)) }
}
