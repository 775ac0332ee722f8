//! What a user may say about a file. Each option overrides one guess.

use base::error::{Kind, Result};
use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Debug, Clone, Default, Args, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[command(next_help_heading = "Reading the file")]
pub struct Options {
    /// The file's format, whatever its content type says.
    #[arg(long)]
    #[param(inline)]
    pub format: Option<Format>,
    /// The text encoding, such as utf-16le or windows-1250.
    #[arg(long)]
    pub encoding: Option<String>,
    /// The character between fields, or "tab" or "space".
    #[arg(long)]
    pub delimiter: Option<String>,
    /// The character around a field, or "none".
    #[arg(long)]
    pub quote: Option<String>,
    /// The character before a quote or a delimiter that is text, or "none".
    #[arg(long)]
    pub escape: Option<String>,
    /// The number of lines above the header.
    #[arg(long)]
    pub skip: Option<u32>,
    /// The number of rows at the end to leave out.
    #[arg(long)]
    pub footer: Option<u32>,
    /// Whether the first row names the columns.
    #[arg(long)]
    pub header: Option<bool>,
    /// The markers that mean NULL, separated by commas. An empty field always does.
    #[arg(long)]
    pub null: Option<String>,
    /// The decimal mark.
    #[arg(long)]
    #[param(inline)]
    pub decimal: Option<DecimalMark>,
    /// Whether 01/02/2024 starts with the day or with the month.
    #[arg(long)]
    #[param(inline)]
    pub date_order: Option<DateOrder>,
    /// Column types, as in `zip:VARCHAR,price:DECIMAL(10,2)`.
    #[arg(long)]
    pub types: Option<String>,
    /// The worksheet of an xlsx file. Default: the first visible one that has rows.
    #[arg(long)]
    pub sheet: Option<String>,
    /// The key under which a JSON object has the rows, with dots between nested keys, or "none".
    #[arg(long)]
    pub records: Option<String>,
    /// Let an append add the columns that the table lacks.
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub add_columns: Option<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Csv,
    /// One object per line, or one array of objects.
    Json,
    Parquet,
    Xlsx,
    /// Text that is CSV or JSON.
    #[serde(skip)]
    #[value(skip)]
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    #[serde(alias = ".")]
    #[value(alias = ".")]
    Point,
    #[serde(alias = ",")]
    #[value(alias = ",")]
    Comma,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    Dmy,
    Mdy,
}

impl Format {
    pub fn of_content_type(content_type: &str) -> Option<Self> {
        match content_type.split(';').next()?.trim().to_ascii_lowercase().as_str() {
            "text/csv" | "text/tab-separated-values" => Some(Self::Csv),
            "application/x-ndjson" => Some(Self::Json),
            "application/vnd.apache.parquet" => Some(Self::Parquet),
            _ => None,
        }
    }
}

impl DecimalMark {
    pub(super) const BOTH: [Self; 2] = [Self::Point, Self::Comma];
}

/// `None` for "none".
fn character(option: &str, text: &str) -> Result<Option<u8>> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(Some(b'\t')),
        b"space" => Ok(Some(b' ')),
        b"none" | b"" if option != "delimiter" => Ok(None),
        [byte] if !matches!(byte, b'\r' | b'\n') => Ok(Some(*byte)),
        _ => {
            let word = if option == "delimiter" { "tab" } else { "none" };
            Err(Kind::InvalidRequest
                .error(format!("the {option} {text:?} is neither one ASCII character nor {word:?}")))
        }
    }
}

impl Options {
    pub(super) fn delimiter(&self) -> Result<Option<u8>> {
        self.delimiter.as_deref().map_or(Ok(None), |text| character("delimiter", text))
    }

    /// The outer `None` is for an option that is not set.
    pub(super) fn quote(&self) -> Result<Option<Option<u8>>> {
        self.quote.as_deref().map(|text| character("quote", text)).transpose()
    }

    pub(super) fn escape(&self) -> Result<Option<Option<u8>>> {
        self.escape.as_deref().map(|text| character("escape", text)).transpose()
    }

    /// The `types` option as pairs of a column and the SQL name of a type.
    pub fn named_types(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut depth = 0;
        let between_pairs = move |letter: char| {
            depth += i32::from(letter == '(') - i32::from(letter == ')');
            letter == ',' && depth == 0
        };
        let pairs =
            self.types.as_deref().unwrap_or_default().split(between_pairs).filter(|pair| !pair.trim().is_empty());
        pairs.map(|pair| pair.rsplit_once(':').map_or((pair.trim(), ""), |(column, name)| (column.trim(), name.trim())))
    }
}
