//! Arrow's columns as PostgreSQL's types, in text or binary.

use std::fmt::Write;

use base::error::{Kind, Result};
use bytes::{BufMut, BytesMut};
use chrono::{DateTime, Datelike, NaiveDateTime};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, DurationMicrosecondType, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    IntervalMonthDayNanoType, IntervalUnit, Time64MicrosecondType, TimeUnit, TimestampMicrosecondType,
};
use pgwire::api::Type;
use pgwire::messages::data::{DataRow, FieldDescription};

use crate::failure::without_nul;
use crate::numeric;

pub(crate) const DAY_MICROS: i64 = 86_400_000_000;
/// PostgreSQL counts from the year 2000, which is this many days after 1970.
pub(crate) const EPOCH_DAYS: i64 = 10_957;

/// The PostgreSQL type that holds every value of this one. Lists and structs go as text.
pub(crate) fn pg_type(data_type: &DataType) -> Type {
    use DataType::*;
    match data_type {
        Boolean => Type::BOOL,
        Int8 | UInt8 | Int16 => Type::INT2,
        UInt16 | Int32 => Type::INT4,
        UInt32 | Int64 => Type::INT8,
        UInt64 | Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => Type::NUMERIC,
        Float16 | Float32 => Type::FLOAT4,
        Float64 => Type::FLOAT8,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Type::BYTEA,
        Date32 | Date64 => Type::DATE,
        Time32(_) | Time64(_) => Type::TIME,
        Timestamp(_, None) => Type::TIMESTAMP,
        Timestamp(_, Some(_)) => Type::TIMESTAMPTZ,
        Duration(_) | Interval(_) => Type::INTERVAL,
        Dictionary(_, values) => pg_type(values),
        _ => Type::TEXT,
    }
}

/// The bytes of each value, or -1 where they vary.
pub(crate) fn type_size(pg_type: &Type) -> i16 {
    match *pg_type {
        Type::BOOL => 1,
        Type::INT2 => 2,
        Type::INT4 | Type::FLOAT4 | Type::DATE => 4,
        Type::INT8 | Type::FLOAT8 | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ => 8,
        Type::INTERVAL => 16,
        _ => -1,
    }
}

/// A decimal's digits and scale, as PostgreSQL packs them.
pub(crate) fn type_modifier(data_type: &DataType) -> i32 {
    match data_type {
        DataType::Decimal128(digits, scale @ 0..) => (i32::from(*digits) << 16 | i32::from(*scale)) + 4,
        _ => -1,
    }
}

pub(crate) fn describe(name: &str, data_type: &DataType, is_binary: bool) -> FieldDescription {
    let own = pg_type(data_type);
    FieldDescription::new(
        without_nul(name),
        0,
        0,
        own.oid(),
        type_size(&own),
        type_modifier(data_type),
        is_binary.into(),
    )
}

/// `binary` says of each column whether it is sent so.
pub(crate) fn data_rows(batch: &RecordBatch, binary: &[bool]) -> Result<Vec<DataRow>> {
    let columns = batch.columns().iter().map(|array| Ok((pg_type(array.data_type()), plain(array)?)));
    let columns: Vec<(Type, ArrayRef)> = columns.collect::<Result<_>>()?;
    let mut out = BytesMut::new();
    let encode = |row: usize| {
        for ((own, array), &is_binary) in columns.iter().zip(binary) {
            let start = out.len();
            out.put_i32(-1);
            if array.is_valid(row) {
                write(own, array, row, is_binary, &mut out)?;
                let length = (out.len() - start - 4) as i32;
                out[start..start + 4].copy_from_slice(&length.to_be_bytes());
            }
        }
        Ok(DataRow::new(out.split(), columns.len() as i16))
    };
    (0..batch.num_rows()).map(encode).collect()
}

/// The array in the Arrow type that [`write`] reads for its PostgreSQL type.
fn plain(array: &ArrayRef) -> Result<ArrayRef> {
    let wanted = match (pg_type(array.data_type()), array.data_type()) {
        (Type::BOOL, _) => DataType::Boolean,
        (Type::INT2, _) => DataType::Int16,
        (Type::INT4, _) => DataType::Int32,
        (Type::INT8, _) => DataType::Int64,
        (Type::FLOAT4, _) => DataType::Float32,
        (Type::FLOAT8, _) => DataType::Float64,
        (Type::BYTEA, _) => DataType::LargeBinary,
        (Type::DATE, _) => DataType::Date32,
        (Type::TIME, _) => DataType::Time64(TimeUnit::Microsecond),
        (Type::TIMESTAMP, _) => DataType::Timestamp(TimeUnit::Microsecond, None),
        (Type::TIMESTAMPTZ, _) => DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into())),
        (_, DataType::Duration(_)) => DataType::Duration(TimeUnit::Microsecond),
        (Type::INTERVAL, _) => DataType::Interval(IntervalUnit::MonthDayNano),
        (_, nested) if nested.is_nested() => return formats::output::as_json_texts(array),
        _ => DataType::Utf8View,
    };
    Ok(cast_with_options(array, &wanted, &CastOptions { safe: false, ..CastOptions::default() })?)
}

fn write(own: &Type, array: &ArrayRef, row: usize, is_binary: bool, out: &mut BytesMut) -> Result<()> {
    let mut put = |binary: &[u8], text: &dyn std::fmt::Display| match is_binary {
        true => out.put_slice(binary),
        false => drop(write!(out, "{text}")),
    };
    match *own {
        Type::BOOL => {
            let truth = array.as_boolean().value(row);
            put(&[truth.into()], &if truth { 't' } else { 'f' });
        }
        Type::INT2 => put(
            &array.as_primitive::<Int16Type>().value(row).to_be_bytes(),
            &array.as_primitive::<Int16Type>().value(row),
        ),
        Type::INT4 => put(
            &array.as_primitive::<Int32Type>().value(row).to_be_bytes(),
            &array.as_primitive::<Int32Type>().value(row),
        ),
        Type::INT8 => put(
            &array.as_primitive::<Int64Type>().value(row).to_be_bytes(),
            &array.as_primitive::<Int64Type>().value(row),
        ),
        Type::FLOAT4 => {
            let x = array.as_primitive::<Float32Type>().value(row);
            put(&x.to_be_bytes(), &float_text(format!("{x:?}")));
        }
        Type::FLOAT8 => {
            let x = array.as_primitive::<Float64Type>().value(row);
            put(&x.to_be_bytes(), &float_text(format!("{x:?}")));
        }
        Type::BYTEA => {
            let bytes = array.as_binary::<i64>().value(row);
            put(
                bytes,
                &std::fmt::from_fn(|text| {
                    text.write_str("\\x").and_then(|()| bytes.iter().try_for_each(|byte| write!(text, "{byte:02x}")))
                }),
            );
        }
        Type::DATE => {
            let days = i64::from(array.as_primitive::<Date32Type>().value(row));
            put(&((days - EPOCH_DAYS) as i32).to_be_bytes(), &moment_text(days.saturating_mul(DAY_MICROS), "")?);
        }
        Type::TIME => {
            let micros = array.as_primitive::<Time64MicrosecondType>().value(row);
            put(&micros.to_be_bytes(), &clock_text(micros));
        }
        Type::TIMESTAMP | Type::TIMESTAMPTZ => {
            let micros = array.as_primitive::<TimestampMicrosecondType>().value(row);
            let time = format!(
                " {}{}",
                clock_text(micros.rem_euclid(DAY_MICROS)),
                if *own == Type::TIMESTAMP { "" } else { "+00" }
            );
            put(&micros.saturating_sub(EPOCH_DAYS * DAY_MICROS).to_be_bytes(), &moment_text(micros, &time)?);
        }
        Type::INTERVAL => {
            let (months, days, micros) =
                match array.as_primitive_opt::<IntervalMonthDayNanoType>().map(|array| array.value(row)) {
                    Some(interval) => (interval.months, interval.days, interval.nanoseconds / 1_000),
                    None => {
                        let micros = array.as_primitive::<DurationMicrosecondType>().value(row);
                        (0, (micros / DAY_MICROS) as i32, micros % DAY_MICROS)
                    }
                };
            let binary = [&micros.to_be_bytes()[..], &days.to_be_bytes(), &months.to_be_bytes()].concat();
            let part = |count: i32, unit: &str| {
                if count == 0 { String::new() } else { format!("{count} {unit}{} ", if count == 1 { "" } else { "s" }) }
            };
            let clock = if micros == 0 && (months, days) != (0, 0) { String::new() } else { clock_text(micros) };
            put(&binary, &format!("{}{}{clock}", part(months, "mon"), part(days, "day")).trim_end());
        }
        Type::NUMERIC if is_binary => numeric::encode(array.as_string_view().value(row), out),
        _ => out.put_slice(array.as_string_view().value(row).as_bytes()),
    }
    Ok(())
}

fn float_text(shortest: String) -> String {
    shortest.trim_end_matches(".0").replace("inf", "Infinity")
}

/// Hours, minutes, seconds, and as much of a fraction as there is.
pub(crate) fn clock_text(micros: i64) -> String {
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

pub(crate) fn moment(micros_since_1970: i64) -> Option<NaiveDateTime> {
    Some(DateTime::from_timestamp_micros(micros_since_1970)?.naive_utc())
}

/// The date, then `time`, then the era if it is not ours.
fn moment_text(micros: i64, time: &str) -> Result<String> {
    let date = moment(micros).ok_or_else(|| Kind::QueryFailed.error("overflow: a date is out of range"))?;
    let (is_ours, year) = date.year_ce();
    Ok(format!("{year:04}-{:02}-{:02}{time}{}", date.month(), date.day(), if is_ours { "" } else { " BC" }))
}
