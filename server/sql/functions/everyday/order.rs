//! The order of values in SQL, where Arrow's differs from it.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, DynComparator, make_comparator};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit,
};
use datafusion::common::{Result, plan_err};

use super::arguments::converted;

pub(super) const NANOS_IN_DAY: i128 = 86_400_000_000_000;
pub(super) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// The type in which an aggregate keeps values. A view or a dictionary would hold on to its whole batch.
pub(super) fn kept_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => kept_type(values),
        DataType::Utf8View | DataType::Null => DataType::Utf8,
        DataType::BinaryView => DataType::Binary,
        DataType::Interval(_) => INTERVAL,
        other => other.clone(),
    }
}

/// As `kept_type`, for values that `function` has to put in order.
pub(super) fn ordered_type(function: &str, data_type: &DataType) -> Result<DataType> {
    match data_type {
        DataType::Map(..) | DataType::Union(..) => plan_err!("{function} needs values that have an order"),
        other => Ok(kept_type(other)),
    }
}

/// Values that Arrow compares as SQL compares the given ones.
pub fn sort_keys(values: &ArrayRef) -> Result<ArrayRef> {
    Ok(match values.data_type() {
        // Arrow puts -0.0 below 0.0, and a NaN whose sign is set below every number.
        float if float.is_floating() => {
            let canonical = |number: f64| if number.is_nan() { f64::NAN } else { number + 0.0 };
            let numbers = converted(values, &DataType::Float64)?;
            Arc::new(numbers.as_primitive::<Float64Type>().unary::<_, Float64Type>(canonical))
        }
        // Arrow compares months first, which puts 40 days below one month.
        &INTERVAL => Arc::new(values.as_primitive::<IntervalMonthDayNanoType>().unary::<_, Decimal128Type>(nanos)),
        _ => values.clone(),
    })
}

/// Compares a row of `left` with a row of `right`.
pub(super) fn comparator(left: &ArrayRef, right: &ArrayRef) -> Result<DynComparator> {
    Ok(make_comparator(&sort_keys(left)?, &sort_keys(right)?, SortOptions { descending: false, nulls_first: false })?)
}

/// A month counts as 30 days.
pub(super) fn nanos(interval: IntervalMonthDayNano) -> i128 {
    (i128::from(interval.months) * 30 + i128::from(interval.days)) * NANOS_IN_DAY + i128::from(interval.nanoseconds)
}
