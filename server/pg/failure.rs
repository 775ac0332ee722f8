//! Errors as PostgreSQL's clients know them, by SQLSTATE.

use std::fmt::Display;

use base::error::{Error, Kind};
use pgwire::error::{ErrorInfo, PgWireError};

pub(crate) const NOT_SUPPORTED: &str = "0A000";
pub(crate) const PROTOCOL_VIOLATION: &str = "08P01";
pub(crate) const QUERY_CANCELED: &str = "57014";
pub(crate) const INVALID_VALUE: &str = "22023";

pub(crate) type Outcome<T> = Result<T, Failure>;

#[derive(Debug)]
pub(crate) struct Failure {
    pub code: &'static str,
    message: String,
    hint: Option<String>,
    /// Whether the connection ends with it.
    pub is_fatal: bool,
}

impl Failure {
    pub fn new(code: &'static str, message: impl Display) -> Self {
        Self { code, message: message.to_string(), hint: None, is_fatal: false }
    }

    pub fn hint(self, hint: impl Display) -> Self {
        Self { hint: Some(hint.to_string()), ..self }
    }

    pub fn fatal(self) -> Self {
        Self { is_fatal: true, ..self }
    }

    pub fn into_info(self) -> ErrorInfo {
        let severity = if self.is_fatal { "FATAL" } else { "ERROR" };
        let mut info = ErrorInfo::new(severity.to_owned(), self.code.to_owned(), without_nul(&self.message));
        info.hint = self.hint.as_deref().map(without_nul);
        info
    }
}

/// A zero byte would end the text early, and the rest would be read as other fields.
pub(crate) fn without_nul(text: &str) -> String {
    text.replace('\0', "\\0")
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = error.message.to_lowercase();
        let by_words = |codes: &[(&str, &'static str)], otherwise| {
            codes.iter().find(|(words, _)| message.contains(words)).map_or(otherwise, |(_, code)| *code)
        };
        let code = match error.kind {
            _ if let Some(code) = error.sqlstate => code,
            Kind::InvalidSql => by_words(
                &[
                    ("syntax error", "42601"),
                    ("unknown table", "42P01"),
                    ("unknown column", "42703"),
                    ("has no column", "42703"),
                    ("unknown schema", "3F000"),
                    ("invalid function", "42883"),
                    ("unknown function", "42883"),
                    ("exactly one sql statement", "42601"),
                    ("is not a table's name", "42601"),
                    (" needs a", "42883"),
                    ("cannot be applied", "42883"),
                    ("cannot be compared", "42883"),
                    ("ambiguous", "42702"),
                    ("group by", "42803"),
                    ("not supported", NOT_SUPPORTED),
                ],
                "42000",
            ),
            Kind::QueryFailed => by_words(
                &[
                    ("by zero", "22012"),
                    ("overflow", "22003"),
                    ("can't cast value", "22003"),
                    ("too large to store", "22003"),
                    ("of date32 type", "22007"),
                    ("parsing timestamp", "22007"),
                    ("cannot cast", "22P02"),
                    ("is out of range", "22008"),
                    ("square root", "2201F"),
                    ("logarithm", "2201E"),
                    ("regex parse", "2201B"),
                    ("more than one row", "21000"),
                    ("time zone", INVALID_VALUE),
                ],
                "22000",
            ),
            Kind::InvalidRequest | Kind::InvalidFile => INVALID_VALUE,
            Kind::NotFound => "42P01",
            Kind::Conflict => by_words(&[("already exists", "42P07")], "55000"),
            Kind::TooLarge => "54000",
            Kind::OutOfMemory => "53200",
            Kind::Busy => "53000",
            Kind::Timeout | Kind::Cancelled | Kind::Stopping => QUERY_CANCELED,
            Kind::Unauthorized => "28P01",
            Kind::Forbidden => "42501",
            Kind::Damaged => "XX001",
            Kind::DiskFull => "53100",
            Kind::Storage | Kind::StoreFailed => "58030",
            Kind::Internal => "XX000",
        };
        Self { code, message: error.message, hint: error.hint, is_fatal: false }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::new("08006", error).fatal()
    }
}

impl From<PgWireError> for Failure {
    fn from(error: PgWireError) -> Self {
        Self::new(PROTOCOL_VIOLATION, error).fatal()
    }
}
