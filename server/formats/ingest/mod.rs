//! Reads uploaded files as typed columns.
//!
//! A text file is read twice: once to learn each column's type from all of its values, and once to
//! convert them. Both passes use every core, and neither holds more than a few blocks in memory.

mod cells;
mod columns;
mod container;
mod convert;
mod date;
mod decimal_mark;
mod delimited;
mod encoding;
mod json;
mod load;
mod markers;
mod number;
mod options;
mod parquet;
mod part;
mod placement;
mod profile;
mod reading;
mod spreadsheet;
mod widening;

use base::error::{Error, Kind};
pub use columns::{check_name, clean_names};
pub use container::Spool;
use datafusion::arrow::datatypes::DataType;
pub use load::{Load, Wave};
pub use number::Plain;
pub use options::{Format, Options};
pub use part::Part;
pub use placement::Placement;

/// The files of one table.
pub struct Upload {
    pub parts: Vec<Part>,
    pub options: Options,
    /// The types that the user chose, by lower-case column name.
    pub types: Vec<(String, DataType)>,
}

fn invalid(message: impl std::fmt::Display) -> Error {
    Kind::InvalidFile.error(message)
}

/// A value as a message shows it.
fn shown(value: &str) -> String {
    match value.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &value[..end]),
        None => format!("{value:?}"),
    }
}
