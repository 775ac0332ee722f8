//! Writes results straight from Arrow: as JSON rows, CSV, or an Arrow IPC stream.

mod arrow;
mod csv;
mod json;

pub use arrow::ArrowEncoder;
use base::error::Result;
pub use csv::CsvEncoder;
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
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
    Ok(ArrayFormatter::try_new(array, &OPTIONS)?)
}

fn non_finite_name(x: f64) -> Option<&'static str> {
    match x {
        f64::INFINITY => Some("Infinity"),
        f64::NEG_INFINITY => Some("-Infinity"),
        _ => x.is_nan().then_some("NaN"),
    }
}
