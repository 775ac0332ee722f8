//! The least and the greatest value of a column, in a file or in one of its row groups.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::{cast, max_string_view, min_string_view};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::parquet::arrow::arrow_reader::ArrowReaderMetadata;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use serde::{Deserialize, Serialize};
use vector::Vector;

/// Longer bounds of text are cut short.
const TEXT_LETTERS: usize = 32;

/// No value that is not NULL is outside them. They need not be values themselves.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Bounds {
    /// Of a column that [`vector::Ints`] can hold.
    Ints(i64, i64),
    Text(String, String),
}

impl Bounds {
    /// `None` for a type that has none, and for values that are all NULL.
    pub(crate) fn of(values: &Vector) -> Option<Self> {
        match values {
            Vector::Ints(ints) => Some(Self::Ints(ints.min, ints.max)),
            Vector::Coded(_) => None,
            Vector::Plain(array) => {
                let text = array.as_string_view_opt()?;
                Self::of_text(min_string_view(text)?, max_string_view(text)?)
            }
        }
    }

    fn of_text(least: &str, greatest: &str) -> Option<Self> {
        let mut upper: String = greatest.chars().take(TEXT_LETTERS).collect();
        match greatest.chars().nth(TEXT_LETTERS) {
            Some(char::MAX) => return None,
            Some(_) => upper.push(char::MAX),
            None => {}
        }
        Some(Self::Text(least.chars().take(TEXT_LETTERS).collect(), upper))
    }

    pub(crate) fn union(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Ints(min, max), Self::Ints(low, high)) => Some(Self::Ints(min.min(low), max.max(high))),
            (Self::Text(min, max), Self::Text(low, high)) => Some(Self::Text(min.min(low), max.max(high))),
            _ => None,
        }
    }

    /// Those of each row group, from the file's footer.
    pub(crate) fn of_row_groups(footer: &ArrowReaderMetadata, field: &Field) -> Option<Vec<Option<Self>>> {
        let groups = footer.metadata().row_groups();
        let converter = StatisticsConverter::try_new(field.name(), footer.schema(), footer.parquet_schema()).ok()?;
        let mins = converter.row_group_mins(groups).ok()?;
        let maxes = converter.row_group_maxes(groups).ok()?;
        if field.data_type().is_string() {
            let text = |array: &ArrayRef| Some(cast(array, &DataType::Utf8).ok()?.as_string::<i32>().clone());
            let mins = text(&mins)?;
            let maxes = text(&maxes)?;
            return Some(mins.iter().zip(&maxes).map(|(min, max)| Self::of_text(min?, max?)).collect());
        }
        let is_as_stored = mins.data_type() == field.data_type();
        let [Vector::Ints(mins), Vector::Ints(maxes)] = [mins, maxes].map(Vector::from_array) else { return None };
        is_as_stored.then(|| (0..groups.len()).map(|own| Some(Self::Ints(mins.get(own)?, maxes.get(own)?))).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_that_are_cut_short_still_hold_their_values() {
        for long in ["é".repeat(40), "a".repeat(32), "a".repeat(32) + "\u{10FFFE}z"] {
            let Some(Bounds::Text(min, max)) = Bounds::of_text(&long, &long) else { panic!("{long}") };
            assert!(min <= long && long <= max && max.chars().count() <= TEXT_LETTERS + 1);
        }
        assert_eq!(Bounds::of_text("a", &("a".repeat(32) + "\u{10FFFF}z")), None);
    }
}
