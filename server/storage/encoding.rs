//! Chooses how a column of a table's file is encoded, from its first rows.
//!
//! A dictionary takes much of a load's time, and saves little where most values are new or are integers that lie close together.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::parquet::basic::Encoding;

use crate::bounds::Bounds;
use crate::statistics::Collector;

/// Fewer rows tell little, and take little time either way.
const FEWEST_ROWS: usize = 4_096;
const MOST_ROWS: usize = 32_768;
/// Shares of the rows that have a new value.
const MOSTLY_NEW: f64 = 0.8;
const OFTEN_NEW: f64 = 0.05;
/// Integers lie close together if there is one for every so many in their range.
const WIDEST_GAP: f64 = 8.0;

/// `None` for a dictionary.
pub(crate) fn without_dictionary(first: &[&ArrayRef]) -> Option<Encoding> {
    let data_type = first.first()?.data_type();
    let (mut sample, mut rows) = (Collector::new(data_type), 0);
    if first.iter().map(|values| values.len()).sum::<usize>() < FEWEST_ROWS {
        return None;
    }
    for values in first {
        let taken = values.len().min(MOST_ROWS - rows);
        sample.add(&values.slice(0, taken));
        rows += taken;
    }
    let sample = sample.finish();
    let distinct = sample.sketch?.estimate();
    let share = distinct / rows as f64;
    match sample.bounds {
        Some(Bounds::Ints(min, max)) if is_stored_as_integer(data_type) => {
            let is_dense = share >= OFTEN_NEW && max.abs_diff(min) as f64 <= WIDEST_GAP * distinct;
            (is_dense || share >= MOSTLY_NEW).then_some(Encoding::DELTA_BINARY_PACKED)
        }
        _ => (share >= MOSTLY_NEW).then_some(Encoding::PLAIN),
    }
}

fn is_stored_as_integer(data_type: &DataType) -> bool {
    // Parquet keeps wider decimals as bytes.
    data_type.is_integer()
        || matches!(data_type, DataType::Date32 | DataType::Timestamp(..) | DataType::Decimal128(..=18, _))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{Array, Decimal128Array, Int64Array, StringViewArray};

    use super::*;

    fn chosen(values: impl Array + 'static) -> Option<Encoding> {
        without_dictionary(&[&(Arc::new(values) as ArrayRef)])
    }

    #[test]
    fn a_dictionary_is_kept_where_values_repeat_and_lie_apart() {
        let numbers = |rows, of: fn(i64) -> i64| chosen(Int64Array::from_iter_values((0..rows).map(of)));
        assert_eq!(numbers(9_000, |row| row * 1_000), Some(Encoding::DELTA_BINARY_PACKED));
        assert_eq!(numbers(9_000, |row| row / 3), Some(Encoding::DELTA_BINARY_PACKED));
        assert_eq!(numbers(9_000, |row| row / 3 * 1_000), None);
        assert_eq!(numbers(9_000, |row| row % 50), None);
        assert_eq!(numbers(100, |row| row), None);
        let texts = |kinds: i32| StringViewArray::from_iter_values((0..9_000).map(|row| (row % kinds).to_string()));
        assert_eq!(chosen(texts(9_000)), Some(Encoding::PLAIN));
        assert_eq!(chosen(texts(3_000)), None);
        let wide = Decimal128Array::from_iter_values(0..9_000);
        assert_eq!(chosen(wide), Some(Encoding::PLAIN));
    }
}
