//! Columns whose stored values stand for something else: UUIDs and pandas' periods.

use std::sync::Arc;

use base::error::Result;
use chrono::NaiveDate;
use datafusion::arrow::array::{ArrayRef, AsArray, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Date32Type, Field, Int64Type, TimeUnit, TimestampMicrosecondType};
use datafusion::parquet::basic::LogicalType;
use datafusion::parquet::schema::types::Type;
use uuid::Uuid;

use crate::ingest::invalid;

const MONTHS: [&str; 12] = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];
const WEEKDAYS: [&str; 7] = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"];

/// A period is stored as its number, and becomes its start. Period 0 starts `first` units after the start of 1970.
#[derive(Clone, Copy)]
pub(super) enum Logical {
    Uuid,
    Months { each: i64, first: i64 },
    Days { each: i64, first: i64 },
    Seconds { each: i64 },
}

impl Logical {
    pub fn of(field: &Field, stored: &Type) -> Option<Self> {
        let is_uuid = stored.get_basic_info().logical_type_ref() == Some(&LogicalType::Uuid);
        match (field.data_type(), field.extension_type_name()) {
            (DataType::FixedSizeBinary(16), name) if is_uuid || name == Some("arrow.uuid") => Some(Self::Uuid),
            (DataType::Int64, Some("pandas.period")) => {
                let notes: serde_json::Value = serde_json::from_str(field.extension_type_metadata()?).ok()?;
                Self::of_frequency(notes["freq"].as_str()?)
            }
            _ => None,
        }
    }

    /// Such as `M`, or `Q-MAR` for the quarters of a year that ends in March.
    fn of_frequency(frequency: &str) -> Option<Self> {
        let (unit, end) = frequency
            .trim_start_matches(|digit: char| digit.is_ascii_digit())
            .split_once('-')
            .unwrap_or((frequency, ""));
        let place = |names: &[&str]| names.iter().position(|name| *name == end).unwrap_or(names.len() - 1) as i64;
        Some(match unit {
            "Y" | "A" => Self::Months { each: 12, first: place(&MONTHS) - 11 },
            "Q" => Self::Months { each: 3, first: place(&MONTHS) - 11 },
            "M" => Self::Months { each: 1, first: 0 },
            "W" => Self::Days { each: 7, first: (place(&WEEKDAYS) + 1) % 7 - 10 },
            "D" => Self::Days { each: 1, first: 0 },
            "h" | "H" => Self::Seconds { each: 3_600 },
            "min" | "T" => Self::Seconds { each: 60 },
            "s" | "S" => Self::Seconds { each: 1 },
            _ => return None,
        })
    }

    pub fn data_type(self) -> DataType {
        match self {
            Self::Uuid => DataType::Utf8View,
            Self::Months { .. } | Self::Days { .. } => DataType::Date32,
            Self::Seconds { .. } => DataType::Timestamp(TimeUnit::Microsecond, None),
        }
    }

    pub fn convert(self, values: &ArrayRef) -> Result<ArrayRef> {
        let out_of_range = |period: i64| invalid(format!("the period {period} is beyond the calendar"));
        let dates = |start: &dyn Fn(i64) -> Option<i32>| -> Result<ArrayRef> {
            let start = |period| start(period).ok_or_else(|| out_of_range(period));
            Ok(Arc::new(values.as_primitive::<Int64Type>().try_unary::<_, Date32Type, _>(start)?))
        };
        match self {
            Self::Uuid => {
                let text = |bytes: Option<&[u8]>| Some(Uuid::from_slice(bytes?).ok()?.to_string());
                Ok(Arc::new(values.as_fixed_size_binary().iter().map(text).collect::<StringViewArray>()))
            }
            Self::Months { each, first } => dates(&|period| {
                let month = i32::try_from(period.checked_mul(each)?.checked_add(first)?).ok()?;
                Some(
                    NaiveDate::from_ymd_opt(1970 + month.div_euclid(12), month.rem_euclid(12) as u32 + 1, 1)?
                        .to_epoch_days(),
                )
            }),
            Self::Days { each, first } => {
                dates(&|period| period.checked_mul(each)?.checked_add(first)?.try_into().ok())
            }
            Self::Seconds { each } => {
                let start = |period: i64| period.checked_mul(each * 1_000_000).ok_or_else(|| out_of_range(period));
                Ok(Arc::new(values.as_primitive::<Int64Type>().try_unary::<_, TimestampMicrosecondType, _>(start)?))
            }
        }
    }
}
