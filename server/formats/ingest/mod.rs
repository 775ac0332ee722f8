//! Reads an uploaded file as typed columns.
//!
//! A text file is read twice: once to learn each column's type from all of its values, and once to
//! convert them. Neither pass holds more than a batch in memory.

mod columns;
mod container;
mod convert;
mod date;
mod delimited;
mod encoding;
mod json;
mod layout;
mod number;
mod options;
mod parquet;
mod profile;
mod reading;
mod record;
mod spreadsheet;

use std::fs::File;
use std::path::Path;

use base::error::{Error, Kind, Result};
pub use columns::{Placement, check_name, clean_names};
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Schema};
pub use options::{Format, Options};
use storage::Table;

pub struct Upload {
    pub file: File,
    pub options: Options,
    /// The types that the user chose, by lower-case column name.
    pub types: Vec<(String, DataType)>,
}

/// A file's columns, and its rows as they are read.
pub struct FileReader {
    /// A column without a value has the type NULL.
    pub columns: Schema,
    pub warnings: Vec<String>,
    pub batches: Box<dyn Iterator<Item = Result<Vec<ArrayRef>>> + Send>,
}

/// `target` is the table that the rows will join, whose types guide how text is read.
pub fn open(upload: Upload, target: Option<&Table>, scratch: &Path) -> Result<FileReader> {
    let Upload { file, options, types } = upload;
    let mut file = container::decompressed(file, scratch)?;
    let mut warnings = Vec::new();
    let format = container::format(&mut file, options.format)?;
    if format == Format::Parquet {
        return parquet::open(file, &types);
    }
    let mut text = match format {
        Format::Xlsx => spreadsheet::as_csv(file, options.sheet.as_deref(), scratch, &mut warnings)?,
        _ => encoding::as_utf8(file, options.encoding.as_deref(), scratch, &mut warnings)?,
    };
    let records: Box<dyn record::Records> =
        if format == Format::Json || (format == Format::Unknown && json::starts(&mut text)?) {
            Box::new(json::JsonRecords::new(text))
        } else {
            Box::new(layout::open(text, &options, (format == Format::Xlsx).then_some(b','), &mut warnings)?)
        };
    convert::open(records, &options, &types, target, warnings)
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
