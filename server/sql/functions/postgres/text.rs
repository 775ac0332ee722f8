//! Values as PostgreSQL spells them, for casts to text and for its protocol.

use std::fmt::{LowerExp, Write};
use std::sync::Arc;

use chrono::{DateTime, Datelike, NaiveDateTime};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray, StringViewBuilder};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, DurationMicrosecondType, Float32Type, Float64Type, Int64Type,
    IntervalMonthDayNanoType, Time64MicrosecondType, TimeUnit, TimestampMicrosecondType,
};
use datafusion::common::{Result, exec_datafusion_err, plan_err};

use crate::functions::Zone;
use crate::functions::kernel::{Kernel, Returns};

const DAY_MICROS: i64 = 86_400_000_000;

/// Appends the text of a row that is not NULL.
pub type TextWriter = Box<dyn Fn(usize, &mut String) -> Result<()> + Send>;

pub(super) fn kernels() -> Vec<Kernel> {
    let with_zone = |given: &[DataType]| match given {
        [value, _] => Ok(vec![value.clone(), DataType::Utf8View]),
        _ => plan_err!("postgres_text needs a value and a time zone"),
    };
    let one =
        |given: &[DataType]| if given.len() == 1 { Ok(given.to_vec()) } else { plan_err!("to_json needs one value") };
    vec![
        Kernel::coercing("postgres_text", with_zone, Returns::Fixed(DataType::Utf8View), postgres_text),
        Kernel::coercing("to_json", one, Returns::Fixed(DataType::Utf8View), to_json).aliases(&["to_jsonb"]),
    ]
}

fn postgres_text(all: &[ArrayRef]) -> Result<ArrayRef> {
    let zone = all[1].as_string_view().iter().next().flatten().map_or(Ok(Zone::UTC), Zone::named)?;
    let (write, nulls) = (text_writer(&all[0], zone)?, all[0].logical_nulls());
    let (mut texts, mut text) = (StringViewBuilder::with_capacity(all[0].len()), String::new());
    for row in 0..all[0].len() {
        text.clear();
        let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        texts.append_option(is_valid.then(|| write(row, &mut text)).transpose()?.map(|()| &text));
    }
    Ok(Arc::new(texts.finish()))
}

fn to_json(all: &[ArrayRef]) -> Result<ArrayRef> {
    match all[0].data_type() {
        DataType::Null => Ok(Arc::new(StringViewArray::new_null(all[0].len()))),
        own if own.is_decimal() => strictly(&all[0], &DataType::Utf8View),
        _ => Ok(formats::output::as_json_texts(&all[0])?),
    }
}

fn strictly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

fn each<T: ArrowPrimitiveType>(
    array: &ArrayRef,
    write: impl Fn(T::Native, &mut String) -> Result<()> + Send + 'static,
) -> Result<TextWriter> {
    let values = strictly(array, &T::DATA_TYPE)?.as_primitive::<T>().clone();
    Ok(Box::new(move |row, out| write(values.value(row), out)))
}

fn put(out: &mut String, text: std::fmt::Arguments) -> Result<()> {
    Ok(out.write_fmt(text)?)
}

/// Instants are spelt in this zone. Structs and maps are JSON.
#[recursive::recursive]
pub fn text_writer(array: &ArrayRef, zone: Zone) -> Result<TextWriter> {
    use DataType::*;
    match array.data_type() {
        Boolean => {
            let truths = array.as_boolean().clone();
            Ok(Box::new(move |row, out| put(out, format_args!("{}", if truths.value(row) { 't' } else { 'f' }))))
        }
        Int8 | Int16 | Int32 | Int64 => each::<Int64Type>(array, |number, out| put(out, format_args!("{number}"))),
        Float16 | Float32 => each::<Float32Type>(array, |x, out| float(x, 6, out)),
        Float64 => each::<Float64Type>(array, |x, out| float(x, 15, out)),
        Date32 | Date64 => each::<Date32Type>(array, |days, out| {
            dated(moment(i64::from(days).saturating_mul(DAY_MICROS))?, format_args!(""), out)
        }),
        Time32(_) | Time64(_) => {
            each::<Time64MicrosecondType>(array, |micros, out| put(out, format_args!("{}", clock_text(micros))))
        }
        Timestamp(_, own) => {
            let zone = own.is_some().then_some(zone);
            let micros = strictly(&strictly(array, &Timestamp(TimeUnit::Microsecond, own.clone()))?, &Int64)?;
            each::<TimestampMicrosecondType>(&micros, move |micros, out| timestamp(micros, zone, out))
        }
        Duration(_) => each::<DurationMicrosecondType>(array, |micros, out| {
            interval(0, micros / DAY_MICROS, micros % DAY_MICROS, out)
        }),
        Interval(_) => each::<IntervalMonthDayNanoType>(array, |span, out| {
            interval(span.months.into(), span.days.into(), span.nanoseconds / 1_000, out)
        }),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => {
            let bytes = strictly(array, &LargeBinary)?.as_binary::<i64>().clone();
            Ok(Box::new(move |row, out| {
                out.push_str("\\x");
                bytes.value(row).iter().try_for_each(|byte| put(out, format_args!("{byte:02x}")))
            }))
        }
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            list(&strictly(array, &LargeList(item.clone()))?, zone)
        }
        Dictionary(_, values) => text_writer(&strictly(array, values)?, zone),
        own => {
            let texts =
                if own.is_nested() { formats::output::as_json_texts(array)? } else { strictly(array, &Utf8View)? };
            let texts = texts.as_string_view().clone();
            Ok(Box::new(move |row, out| put(out, format_args!("{}", texts.value(row)))))
        }
    }
}

fn list(array: &ArrayRef, zone: Zone) -> Result<TextWriter> {
    let lists = array.as_list::<i64>().clone();
    let (write, nulls) = (text_writer(lists.values(), zone)?, lists.values().logical_nulls());
    let holds_lists = lists.values().data_type().is_list();
    Ok(Box::new(move |row, out| {
        out.push('{');
        let first = lists.value_offsets()[row] as usize;
        for item in first..lists.value_offsets()[row + 1] as usize {
            out.extend((item > first).then_some(','));
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(item)) {
                out.push_str("NULL");
                continue;
            }
            let mut text = String::new();
            write(item, &mut text)?;
            let is_special = |own: char| matches!(own, '{' | '}' | ',' | '"' | '\\') || own.is_ascii_whitespace();
            if !holds_lists && (text.is_empty() || text.eq_ignore_ascii_case("null") || text.contains(is_special)) {
                text = format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
            }
            out.push_str(&text);
        }
        out.push('}');
        Ok(())
    }))
}

/// The fewest digits that read back as it. From `10^most` up, and below 0.0001, with an exponent.
fn float<T: Into<f64> + Copy + LowerExp + std::fmt::Display>(x: T, most: i32, out: &mut String) -> Result<()> {
    let size = x.into().abs();
    if size.is_infinite() {
        return put(out, format_args!("{}Infinity", if x.into() < 0.0 { "-" } else { "" }));
    }
    if size == 0.0 || size.is_nan() || (1e-4..10f64.powi(most)).contains(&size) {
        return put(out, format_args!("{x}"));
    }
    let text = format!("{x:e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    put(out, format_args!("{mantissa}e{:+03}", exponent.parse::<i32>().unwrap_or(0)))
}

fn moment(micros: i64) -> Result<NaiveDateTime> {
    let instant = DateTime::from_timestamp_micros(micros);
    Ok(instant.ok_or_else(|| exec_datafusion_err!("overflow: a date is out of range"))?.naive_utc())
}

/// The date, then `time`, then the era if it is not ours.
fn dated(date: NaiveDateTime, time: std::fmt::Arguments, out: &mut String) -> Result<()> {
    let (is_ours, year) = date.year_ce();
    put(out, format_args!("{year:04}-{:02}-{:02}{time}{}", date.month(), date.day(), if is_ours { "" } else { " BC" }))
}

fn timestamp(micros: i64, zone: Option<Zone>, out: &mut String) -> Result<()> {
    let offset = zone.map(|zone| moment(micros).map(|instant| i64::from(zone.offset(instant)))).transpose()?;
    let local = micros.saturating_add(offset.unwrap_or(0) * 1_000_000);
    let offset = offset.map_or_else(String::new, |seconds| {
        let clock = clock_text(seconds.abs() * 1_000_000);
        format!("{}{}", if seconds < 0 { '-' } else { '+' }, clock.trim_end_matches(":00"))
    });
    dated(moment(local)?, format_args!(" {}{offset}", clock_text(local.rem_euclid(DAY_MICROS))), out)
}

fn interval(months: i64, days: i64, micros: i64, out: &mut String) -> Result<()> {
    let mut parts = Vec::new();
    // After a negative part, a positive one says so.
    let mut was_negative = false;
    let mut sign = |count: i64| if std::mem::replace(&mut was_negative, count < 0) && count > 0 { "+" } else { "" };
    for (count, unit) in
        [(months / 12, "year"), (months % 12, "mon"), (days, "day")].into_iter().filter(|own| own.0 != 0)
    {
        parts.push(format!("{}{count} {unit}{}", sign(count), if count == 1 { "" } else { "s" }));
    }
    if micros != 0 || parts.is_empty() {
        parts.push(format!("{}{}", sign(micros), clock_text(micros)));
    }
    put(out, format_args!("{}", parts.join(" ")))
}

/// Hours, minutes, seconds, and as much of a fraction as there is.
pub fn clock_text(micros: i64) -> String {
    let sign = if micros < 0 { "-" } else { "" };
    let seconds = micros.unsigned_abs() / 1_000_000;
    let fraction = micros.unsigned_abs() % 1_000_000;
    let fraction = format!(".{fraction:06}");
    format!(
        "{sign}{:02}:{:02}:{:02}{}",
        seconds / 3_600,
        seconds / 60 % 60,
        seconds % 60,
        fraction.trim_end_matches('0').trim_end_matches('.')
    )
}
