//! Writes results straight from Arrow: as JSON rows, CSV, or an Arrow IPC stream.

mod arrow;
mod csv;
mod json;

pub use arrow::ArrowEncoder;
use base::error::Result;
use chrono::{DateTime, Datelike, NaiveDateTime};
pub use csv::CsvEncoder;
use datafusion::arrow::array::{Array, AsArray, RecordBatch, TimestampMicrosecondArray};
use datafusion::arrow::compute::max;
use datafusion::arrow::datatypes::TimestampMicrosecondType;
use datafusion::arrow::util::display::{ArrayFormatter, DisplayIndex, FormatOptions, FormatResult};
pub use json::{as_json_texts, write_rows};

/// Turns a stream of batches into a stream of bytes.
pub trait Encoder: Send {
    /// The first call also yields the header.
    fn encode(&mut self, batch: &RecordBatch) -> Result<Vec<u8>>;

    fn finish(&mut self) -> Result<Vec<u8>>;
}

/// Dates and times in ISO 8601. A value that cannot be shown is an error, not a text about one.
fn formatter(array: &dyn Array) -> Result<ArrayFormatter<'_>> {
    const OPTIONS: FormatOptions = FormatOptions::new().with_display_error(false);
    let usual = ArrayFormatter::try_new(array, &OPTIONS)?;
    Ok(match array.as_primitive_opt::<TimestampMicrosecondType>().filter(|times| max(times) > Some(LAST_KNOWN_TIME)) {
        Some(times) => ArrayFormatter::new(Box::new(FarTimes { times, usual }), false),
        None => usual,
    })
}

/// Spark's and PostgreSQL's years go on for some 30,000 after the last that chrono has.
const LAST_KNOWN_TIME: i64 = NaiveDateTime::MAX.and_utc().timestamp_micros();

struct FarTimes<'a> {
    times: &'a TimestampMicrosecondArray,
    usual: ArrayFormatter<'a>,
}

impl DisplayIndex for FarTimes<'_> {
    fn write(&self, row: usize, out: &mut dyn std::fmt::Write) -> FormatResult {
        // The calendar repeats every 400 years, which have 146,097 days.
        const YEARS: i32 = 40_000;
        const MICROS: i64 = YEARS as i64 / 400 * 146_097 * 86_400_000_000;
        let far = Some(self.times.value(row)).filter(|micros| self.times.is_valid(row) && *micros > LAST_KNOWN_TIME);
        let Some(earlier) = far.and_then(|micros| DateTime::from_timestamp_micros(micros - MICROS)) else {
            return Ok(self.usual.value(row).write(out)?);
        };
        let zone = if self.times.timezone().is_some() { "Z" } else { "" };
        Ok(write!(out, "+{}{}{zone}", earlier.year() + YEARS, earlier.format("-%m-%dT%T%.f"))?)
    }
}

fn non_finite_name(x: f64) -> Option<&'static str> {
    match x {
        f64::INFINITY => Some("Infinity"),
        f64::NEG_INFINITY => Some("-Infinity"),
        _ => x.is_nan().then_some("NaN"),
    }
}
