//! `to_date`, `to_timestamp` and its relatives, and `strptime`.

use chrono::format::{Parsed, StrftimeItems, parse};
use chrono::{DateTime, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::{DataType, Float64Type, TimeUnit};
use datafusion::common::cast::as_decimal128_array;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::functions::datetime;
use datafusion::logical_expr::ColumnarValue;

use super::call::{Call, Latest, Values, both, each, timestamp_out_of_range};
use super::function::{Function, Kind, Planned, TIMESTAMP, UTC};
use super::pattern::{self, Item};
use super::scan::{Dialect, scan};
use super::zone::Zone;

/// A call may list formats, to be tried in turn.
const MOST_FORMATS: usize = 16;
const NANOSECONDS: DataType = DataType::Timestamp(TimeUnit::Nanosecond, None);

pub fn all() -> Vec<Function> {
    use DataType::Timestamp;
    let texts = [Kind::Text; MOST_FORMATS + 1];
    let mut takes: Vec<_> = (1..=texts.len()).map(|count| &texts[..count]).collect();
    // A format beside a date is ignored: a column that was text in its file may have been loaded as dates.
    takes.extend([&[Kind::Number][..], &[Kind::Moment], &[Kind::Moment, Kind::Text]]);
    let config = ConfigOptions::default();
    let converter = |name, returns, original| Function::new(name, &takes, returns, convert).replacing(original);
    vec![
        converter("to_date", |_| Ok(DataType::Date32), datetime::to_date()),
        converter("to_unixtime", |_| Ok(DataType::Int64), datetime::to_unixtime()),
        converter(
            "to_timestamp_seconds",
            |_| Ok(Timestamp(TimeUnit::Second, None)),
            datetime::to_timestamp_seconds(&config),
        ),
        converter(
            "to_timestamp_millis",
            |_| Ok(Timestamp(TimeUnit::Millisecond, None)),
            datetime::to_timestamp_millis(&config),
        ),
        converter("to_timestamp_micros", |_| Ok(TIMESTAMP), datetime::to_timestamp_micros(&config)),
        Function::new("to_timestamp", &takes, timestamp_type, to_timestamp).replacing(datetime::to_timestamp(&config)),
        Function::new("strptime", &[&[Kind::Text, Kind::Text]], |_| Ok(TIMESTAMP), strptime),
    ]
}

/// Microseconds, for the sake of far years. Nanoseconds stay where the argument may have them.
fn timestamp_type(planned: &Planned) -> Result<DataType> {
    let formats: Option<Vec<_>> = (1..planned.count()).map(|index| planned.constant(index)).collect();
    Ok(match (planned.data_type(0), formats) {
        (DataType::Timestamp(TimeUnit::Nanosecond, _), _) => NANOSECONDS,
        (DataType::Decimal32(_, 7..) | DataType::Decimal64(_, 7..), _) => NANOSECONDS,
        (DataType::Decimal128(_, 7..) | DataType::Decimal256(_, 7..), _) => NANOSECONDS,
        (other, _) if !other.is_string() => TIMESTAMP,
        (_, Some(formats)) if !formats.is_empty() && formats.iter().all(|format| !format.contains('%')) => {
            DataType::Timestamp(TimeUnit::Microsecond, Some(UTC.into()))
        }
        (_, formats) => {
            let constant = planned.constant(0).zip(formats).and_then(|(text, formats)| match &formats[..] {
                [] => by_iso(text).ok(),
                formats => formats.iter().find_map(|format| by_chrono(text, format).ok()),
            });
            let is_far = constant.is_some_and(|instant| instant.and_utc().timestamp_nanos_opt().is_none());
            if is_far { TIMESTAMP } else { NANOSECONDS }
        }
    })
}

fn to_timestamp(call: &Call) -> Result<ArrayRef> {
    let argument = call.data_type(0);
    match call.returns() {
        returns if *returns == NANOSECONDS => convert(call),
        _ if argument.is_string() => call.instant_result(from_texts(call)?),
        _ if argument.is_floating() => call.instant_result(each(call.numbers::<Float64Type>(0)?, from_seconds)?),
        _ if argument.is_numeric() => {
            let micros = ColumnarValue::Array(call.array(0)?).cast_to(&DataType::Decimal128(18, 6), None)?;
            let micros = micros.into_array(call.rows)?;
            let micros = as_decimal128_array(&micros)?.iter().collect();
            call.instant_result(each(micros, |micros| {
                Ok(DateTime::from_timestamp_micros(micros as i64).ok_or_else(timestamp_out_of_range)?.naive_utc())
            })?)
        }
        _ => call.instant_result(call.instants(0)?),
    }
}

fn from_seconds(seconds: f64) -> Result<NaiveDateTime> {
    let whole = DateTime::from_timestamp(seconds as i64, 0).filter(|_| seconds.is_finite());
    let fraction = TimeDelta::microseconds((seconds.fract() * 1e6).round_ties_even() as i64);
    whole.and_then(|whole| whole.naive_utc().checked_add_signed(fraction)).ok_or_else(timestamp_out_of_range)
}

/// DataFusion goes first. It fails on a PostgreSQL pattern and on a far year.
fn convert(call: &Call) -> Result<ArrayRef> {
    // Arrow's cast panics where the zone pushes a time out of the calendar.
    if *call.returns() == DataType::Date32 && call.zone(0)? != Zone::UTC {
        return call.instant_result(call.local_times(0)?);
    }
    let args = (0..call.count()).map(|index| match index {
        0 => call.array(0).map(ColumnarValue::Array),
        _ => call.argument(index).cloned(),
    });
    let delegated = call.delegate(args.collect::<Result<_>>()?);
    match delegated {
        Err(_) if call.data_type(0).is_string() => call.instant_result(from_texts(call)?),
        delegated => delegated,
    }
}

fn from_texts(call: &Call) -> Result<Values<NaiveDateTime>> {
    let texts = call.texts(0)?;
    if call.count() == 1 {
        return each(texts, by_iso);
    }
    let mut columns =
        (1..call.count()).map(|index| Ok((call.texts(index)?, Latest::new()))).collect::<Result<Vec<_>>>()?;
    // A date is the one that is written, whatever the offset beside it.
    let is_date = *call.returns() == DataType::Date32;
    let mut read = |row: usize, text: &str| {
        let mut outcome = Ok(None);
        for (formats, latest) in &mut columns {
            let Some(&Some(format)) = formats.get(row) else { continue };
            outcome = if format.contains('%') {
                by_chrono(text, format).map(Some)
            } else {
                let items = latest.get(format, |format| Ok(pattern::postgres(format)))?;
                let scanned = by_items(text, format, items, Dialect::Postgres);
                scanned.and_then(|(local, zone)| if is_date { Ok(local) } else { zone.instant(local) }).map(Some)
            };
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    };
    texts.into_iter().enumerate().map(|(row, text)| text.map_or(Ok(None), |text| read(row, text))).collect()
}

fn strptime(call: &Call) -> Result<ArrayRef> {
    let mut latest = Latest::new();
    call.instant_result(each(both(call.texts(0)?, call.texts(1)?), |(text, format)| {
        let (local, zone) = by_items(text, format, latest.get(format, pattern::duckdb)?, Dialect::DuckDb)?;
        zone.instant(local)
    })?)
}

fn by_items(text: &str, format: &str, items: &[Item], dialect: Dialect) -> Result<(NaiveDateTime, Zone)> {
    scan(text, items, dialect).map_err(|why| exec_datafusion_err!("'{text}' does not fit the format '{format}': {why}"))
}

fn by_iso(text: &str) -> Result<NaiveDateTime> {
    Ok(string_to_datetime(&Utc, text)?.naive_utc())
}

/// Reads a `%` format as DataFusion does, but in any year.
fn by_chrono(text: &str, format: &str) -> Result<NaiveDateTime> {
    let (bare_text, bare_format, zone) = match (format.strip_suffix(" %Z"), text.trim_end().rsplit_once(' ')) {
        (Some(format), Some((text, zone))) => (text, format, Zone::named(zone)?),
        _ if format.contains("%Z") => return exec_err!("%Z must come last in the format '{format}', after a space"),
        _ => (text, format, Zone::UTC),
    };
    let mut parsed = Parsed::new();
    let time = parse(&mut parsed, bare_text, StrftimeItems::new(bare_format)).and_then(|()| {
        let instant = parsed.to_datetime().map(|instant| instant.naive_utc());
        let local = instant.or_else(|_| parsed.to_naive_datetime_with_offset(0));
        local.or_else(|_| parsed.to_naive_date().map(|date| date.and_time(NaiveTime::MIN)))
    });
    zone.instant(time.map_err(|why| exec_datafusion_err!("'{text}' does not fit the format '{format}': {why}"))?)
}
